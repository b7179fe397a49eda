//! The options that every command takes, joined with the variables and the settings.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::ArgAction;

use crate::config::{self, Endpoint, Files, Settings, parse_duration};
use crate::engine::{Needs, Reader};
use crate::error::{Error, Result};
use crate::fetch::{Origin, Source, snapshot};
use crate::host::dmi;
use crate::instance::Instance;
use crate::provider::{self, Provider};

pub const READ_TIMEOUT: Duration = Duration::from_secs(3);
pub const APPLY_TIMEOUT: Duration = Duration::from_secs(30);

// The values are text here, so that an option and its variable go through the same check.
#[derive(Clone, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Options for every command", next_display_order = 100)]
pub struct Options {
    /// hetzner, digitalocean or upcloud [default: what DMI says] [env: METADATA_AGENT_PROVIDER]
    #[arg(long, global = true, value_name = "NAME")]
    provider: Option<String>,
    /// The metadata service [default: http://169.254.169.254] [env: METADATA_AGENT_ENDPOINT]
    #[arg(long, global = true, value_name = "URL")]
    endpoint: Option<String>,
    /// Read a snapshot, not the service
    #[arg(long, global = true, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    from: Option<PathBuf>,
    /// The settings [default: /etc/metadata-agent/config.toml] [env: METADATA_AGENT_CONFIG]
    #[arg(long, global = true, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    config: Option<PathBuf>,
    /// Time for all retries, such as 500ms, 30s or 2m [env: METADATA_AGENT_TIMEOUT]
    #[arg(long, global = true, value_name = "DURATION")]
    timeout: Option<String>,
    /// Say more on standard error
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
    /// Say only errors on standard error
    #[arg(short, long, global = true, action = ArgAction::Count)]
    quiet: u8,
}

pub struct Context {
    /// With the options and variables laid over the files.
    pub settings: Settings,
    options: Options,
    timeout: Option<Duration>,
    started: Instant,
}

impl Options {
    pub fn verbosity(&self) -> i16 {
        i16::from(self.verbose) - i16::from(self.quiet)
    }

    pub fn settings_files(&self) -> Result<Files> {
        let chosen = self.config.clone().or_else(|| variable("CONFIG").map(PathBuf::from));
        config::read_files(chosen.as_deref())
    }
}

impl Context {
    pub fn new(options: Options, files: &Files) -> Result<Self> {
        let started = Instant::now();
        let mut settings = Settings::parse(files)?;
        settings.provider =
            choose("provider", &options.provider, Provider::named)?.or(settings.provider);
        settings.endpoint =
            choose("endpoint", &options.endpoint, Endpoint::parse)?.or(settings.endpoint);
        let timeout = choose("timeout", &options.timeout, parse_duration)?;
        Ok(Self { settings, options, timeout, started })
    }

    pub fn timeout(&self, default: Duration) -> Duration {
        self.timeout.unwrap_or(default)
    }

    /// A little before the timeout, so that the command has also ended by then.
    pub fn deadline(&self, default: Duration) -> Instant {
        let timeout = self.timeout(default);
        self.started + timeout - (timeout / 20).min(Duration::from_millis(100))
    }

    /// Whether the command line names a source, of which the files under /run may know nothing.
    pub fn has_own_source(&self) -> bool {
        self.options.endpoint.is_some() || self.options.from.is_some()
    }

    pub fn provider(&self) -> Result<&'static Provider> {
        if let Some(folder) = &self.options.from {
            return match (snapshot::provider(folder), self.settings.provider) {
                (Ok(found), Some(asked)) if found != asked && self.options.provider.is_some() => {
                    Err(Error::no_metadata(format!(
                        "{} is a snapshot of {}, not of {}; leave out --provider",
                        folder.display(),
                        found.name,
                        asked.name
                    )))
                }
                (found, asked) => found.or_else(|error| asked.ok_or(error)),
            };
        }
        let by_endpoint = self.settings.endpoint.as_ref().map(|_| provider::DEFAULT);
        self.settings.provider.or_else(dmi::provider).or(by_endpoint).ok_or_else(|| {
            Error::no_metadata(
                "this machine is not a known cloud server: DMI names none of Hetzner, DigitalOcean \
                 and UpCloud. If it is one, say which with --provider",
            )
        })
    }

    pub fn source(&self) -> Result<Source> {
        let origin = match &self.options.from {
            Some(folder) => Origin::Snapshot(folder.clone()),
            None => Origin::Service(self.settings.endpoint.clone().unwrap_or_default()),
        };
        Ok(Source { provider: self.provider()?, origin })
    }

    /// For a command that changes nothing.
    pub fn reader(&self) -> Result<Reader> {
        Ok(Reader::new(self.source()?, false))
    }

    /// The whole metadata, without what only the provider's API knows.
    pub fn instance(&self, deadline: Instant) -> Result<Instance> {
        Ok(self.reader()?.fetch(Needs::Everything, deadline)?.instance)
    }
}

/// An empty variable counts as unset.
fn variable(suffix: &str) -> Option<std::ffi::OsString> {
    std::env::var_os(format!("METADATA_AGENT_{suffix}")).filter(|value| !value.is_empty())
}

fn choose<T>(
    name: &str,
    option: &Option<String>,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>> {
    let suffix = name.to_ascii_uppercase();
    let (text, origin) = match (option, variable(&suffix)) {
        (Some(text), _) => (text.clone(), format!("--{name}")),
        (None, Some(value)) => {
            (value.to_string_lossy().into_owned(), format!("METADATA_AGENT_{suffix}"))
        }
        (None, None) => return Ok(None),
    };
    parse(text.trim()).map(Some).map_err(|problem| Error::usage(format!("{origin}: {problem}")))
}
