//! Reading and setting the host's resolvers.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, io};

use super::{files, process, read_or_empty};
use crate::plan::dns::Observed;

const RESOLV_CONF: &str = "/etc/resolv.conf";
const RESOLVED_UPSTREAM: &str = "/run/systemd/resolve/resolv.conf";
const DROP_IN_FOLDER: &str = "/run/systemd/resolved.conf.d";
const DROP_IN: &str = "/run/systemd/resolved.conf.d/metadata-agent.conf";

const RELOAD_TIMEOUT: Duration = Duration::from_secs(5);

pub fn observe(reload_due: bool) -> io::Result<Observed> {
    Ok(Observed {
        resolv_conf: read_or_empty(RESOLV_CONF)?,
        link_target: fs::read_link(RESOLV_CONF).ok().map(|path| path.display().to_string()),
        resolved_upstream: fs::read_to_string(RESOLVED_UPSTREAM).unwrap_or_default(),
        drop_in: fs::read_to_string(DROP_IN).ok(),
        reload_due,
    })
}

pub fn write_resolv_conf(content: &[u8]) -> io::Result<()> {
    files::replace(RESOLV_CONF, content, 0o644)
}

pub fn set_drop_in(content: Option<&str>) -> io::Result<()> {
    match content {
        Some(content) => {
            files::create_folder(DROP_IN_FOLDER)?;
            files::replace(DROP_IN, content.as_bytes(), 0o644)?;
        }
        None => files::remove(DROP_IN)?,
    }
    if Path::new("/run/systemd/system").exists() {
        reload_resolved()?;
    }
    Ok(())
}

/// Does not wait for the job: at boot, that could wait for this very unit.
fn reload_resolved() -> io::Result<()> {
    let mut command = Command::new("systemctl");
    command.args(["--no-block", "try-reload-or-restart", "systemd-resolved.service"]);
    command.env_clear().env("PATH", process::PATH).stdout(Stdio::null());
    process::run(&mut command, RELOAD_TIMEOUT).map_err(|problem| {
        io::Error::other(format!("systemctl {problem}; restart systemd-resolved yourself"))
    })
}
