//! The settings: their defaults, and the files that change them.

mod duration;
mod endpoint;
mod file;

use std::fs;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use duration::parse_duration;
pub use endpoint::Endpoint;

use crate::error::{Error, Result};
use crate::provider::Provider;

const DEFAULT_FILE: &str = "/etc/metadata-agent/config.toml";

#[derive(Debug, Clone)]
pub struct Settings {
    pub provider: Option<&'static Provider>,
    pub endpoint: Option<Endpoint>,
    pub hostname: HostnameSettings,
    pub network: NetworkSettings,
    pub ssh: SshSettings,
    pub api: ApiSettings,
    pub boot: BootSettings,
    /// The selector of the servers whose names are kept in /etc/hosts.
    pub peer_hosts: Option<String>,
    pub watch_interval: Duration,
    pub hook_timeout: Duration,
}

#[derive(Debug, Clone)]
pub struct HostnameSettings {
    pub mode: HostnameMode,
    pub hosts: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HostnameMode {
    Auto,
    Always,
    Off,
}

#[derive(Debug, Clone)]
pub struct NetworkSettings {
    pub public: bool,
    pub private: bool,
    pub aliases: bool,
    pub floating_ips: bool,
    pub ignore: Vec<String>,
    pub take_over: Vec<String>,
    pub default_route_via: Option<String>,
    pub dns: Vec<IpAddr>,
}

#[derive(Debug, Clone)]
pub struct SshSettings {
    pub mode: SshMode,
    pub user: String,
    pub from_metadata: bool,
    pub from_api: bool,
    pub selector: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SshMode {
    Auto,
    Sync,
    Off,
}

#[derive(Debug, Clone)]
pub struct ApiSettings {
    pub token_file: Option<PathBuf>,
    pub interval: Duration,
}

#[derive(Debug, Clone, Default)]
pub struct BootSettings {
    pub enabled: bool,
    pub volumes: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            provider: None,
            endpoint: None,
            hostname: HostnameSettings { mode: HostnameMode::Auto, hosts: true },
            network: NetworkSettings {
                public: true,
                private: true,
                aliases: true,
                floating_ips: true,
                ignore: Vec::new(),
                take_over: Vec::new(),
                default_route_via: None,
                dns: Vec::new(),
            },
            ssh: SshSettings {
                mode: SshMode::Auto,
                user: "root".to_owned(),
                from_metadata: true,
                from_api: false,
                selector: None,
            },
            api: ApiSettings { token_file: None, interval: Duration::from_secs(600) },
            boot: BootSettings::default(),
            peer_hosts: None,
            watch_interval: Duration::from_secs(5),
            hook_timeout: Duration::from_secs(30),
        }
    }
}

/// The name and the text of each settings file, in the order in which they count.
pub type Files = Vec<(String, String)>;

/// The file, then `config.d/*.toml` beside it in name order.
pub fn read_files(chosen: Option<&Path>) -> Result<Files> {
    let main = chosen.unwrap_or(Path::new(DEFAULT_FILE));
    let mut files = Files::new();
    for path in std::iter::once(main.to_owned()).chain(drop_ins(main)?) {
        match fs::read(&path) {
            Ok(bytes) => files.push((path.display().to_string(), crate::text::decode(&bytes))),
            Err(error) if chosen == Some(&path) => return Err(unreadable(&path, &error)),
            Err(error) => pass_over(&path, &error)?,
        }
    }
    Ok(files)
}

impl Settings {
    pub fn parse(files: &Files) -> Result<Self> {
        let mut settings = Self::default();
        for (name, text) in files {
            file::merge(&mut settings, text)
                .map_err(|problem| Error::usage(format!("{name}:{problem}")))?;
        }
        if settings.ssh.from_api && settings.ssh.selector.is_none() {
            return Err(Error::usage(
                "ssh.sources has \"api\" but ssh.selector is not set, which would let every key of \
                 the account log in; set a selector",
            ));
        }
        Ok(settings)
    }
}

fn drop_ins(main: &Path) -> Result<Vec<PathBuf>> {
    let folder = main.with_file_name("config.d");
    let names = match crate::folder::sorted_entries(&folder) {
        Ok(names) => names,
        Err(error) => return pass_over(&folder, &error).map(|()| Vec::new()),
    };
    Ok(names.into_iter().filter(|path| path.extension().is_some_and(|e| e == "toml")).collect())
}

/// Settings that only root may read must not keep other users from their facts.
fn pass_over(path: &Path, error: &io::Error) -> Result<()> {
    match error.kind() {
        ErrorKind::NotFound => {}
        ErrorKind::PermissionDenied if !nix::unistd::geteuid().is_root() => {
            log::warn!("going on without {}, which this user may not read", path.display());
        }
        _ => return Err(unreadable(path, error)),
    }
    Ok(())
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    Error::usage(format!("cannot read the settings in {}: {error}", path.display()))
}
