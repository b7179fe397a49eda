//! What one run is given: the settings, where to read from, and how long it may take.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::{Needs, Reader};
use crate::config::Settings;
use crate::error::{Error, Result};
use crate::fetch::{Origin, Source, snapshot};
use crate::host::dmi;
use crate::instance::Instance;
use crate::provider::{self, Provider};

pub const READ_TIMEOUT: Duration = Duration::from_secs(3);
pub const APPLY_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Context {
    /// With the options and variables laid over the files.
    pub settings: Settings,
    pub snapshot: Option<PathBuf>,
    /// The command line itself names these, and not only a variable or the settings.
    pub names_provider: bool,
    pub names_endpoint: bool,
    pub timeout: Option<Duration>,
    pub started: Instant,
}

impl Context {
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
        self.names_endpoint || self.snapshot.is_some()
    }

    pub fn provider(&self) -> Result<&'static Provider> {
        if let Some(folder) = &self.snapshot {
            return match (snapshot::provider(folder), self.settings.provider) {
                (Ok(found), Some(asked)) if found != asked && self.names_provider => {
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
        let origin = match &self.snapshot {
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
