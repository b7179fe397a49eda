//! The daemon's settings, and the copy that stands in for them at boot.

use std::time::Duration;

use super::notify;
use crate::config::{Files, Settings};
use crate::engine::{self, Context, READ_TIMEOUT};
use crate::error::{Exit, Result};
use crate::fetch::Source;
use crate::plan::Step;
use crate::{store, waiting};

/// How to read the settings files, and how to lay the command line over them.
pub struct Inputs<'a> {
    pub files: &'a dyn Fn() -> Result<Files>,
    pub context: &'a dyn Fn(&Files) -> Result<Context>,
}

pub struct Setup {
    pub source: Source,
    pub settings: Settings,
    pub fetch_timeout: Duration,
}

impl Inputs<'_> {
    pub(super) fn start(&self) -> Result<Setup> {
        waiting::keep_quiet();
        let (setup, files) = self.read_or_stand_in().inspect_err(|error| {
            // Off the cloud there is nothing to wait for, and the unit counts this exit as a success.
            if error.exit == Exit::NoMetadata {
                notify::ready(&error.message);
            }
        })?;
        engine::require_root("watch", &Step::ALL)?;
        store::settings::store(&files);
        Ok(setup)
    }

    pub(super) fn reload(&self) -> Result<Setup> {
        let (setup, files) = self.setup((self.files)()?)?;
        store::settings::store(&files);
        Ok(setup)
    }

    /// At boot a slip in the settings must not leave the server without its addresses, so the last
    /// good ones stand in. Later the network is up, and whoever restarts the unit should see it fail.
    fn read_or_stand_in(&self) -> Result<(Setup, Files)> {
        let error = match (self.files)().and_then(|files| self.setup(files)) {
            Err(error)
                if error.exit == Exit::Usage && !store::watch_report::exists_since_boot() =>
            {
                error
            }
            outcome => return outcome,
        };
        let stand_in = store::settings::load().and_then(|files| self.setup(files).ok());
        stand_in.inspect(|_| log::error!("using the last good settings: {error}")).ok_or(error)
    }

    fn setup(&self, files: Files) -> Result<(Setup, Files)> {
        let context = (self.context)(&files)?;
        let (source, fetch_timeout) = (context.source()?, context.timeout(READ_TIMEOUT));
        Ok((Setup { source, settings: context.settings, fetch_timeout }, files))
    }
}
