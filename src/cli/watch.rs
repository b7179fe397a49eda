use super::Context;
use super::context::{Options, READ_TIMEOUT};
use crate::config::Files;
use crate::error::{Exit, Result};
use crate::host::{privileges, saved};
use crate::plan::Step;
use crate::watch::{self, Report, Setup, notify};

const SETTINGS_COPY: &str = "settings.json";

pub fn run(options: &Options) -> Result<()> {
    let (first, files) = first_setup(options).inspect_err(|error| {
        // Off the cloud there is nothing to wait for, and the unit counts this exit as a success.
        if error.exit == Exit::NoMetadata {
            notify::ready(&error.message);
        }
    })?;
    privileges::require("watch", &Step::ALL)?;
    saved::store(SETTINGS_COPY, &files);
    watch::run(first, &|| {
        let (setup, files) = setup(options, options.settings_files()?)?;
        saved::store(SETTINGS_COPY, &files);
        Ok(setup)
    })
}

/// At boot a slip in the settings must not leave the server without its addresses, so the last
/// good ones stand in. Later the network is up, and whoever restarts the unit should see it fail.
fn first_setup(options: &Options) -> Result<(Setup, Files)> {
    let error = match options.settings_files().and_then(|files| setup(options, files)) {
        Err(error) if error.exit == Exit::Usage && !Report::exists_since_boot() => error,
        outcome => return outcome,
    };
    let stand_in = saved::load(SETTINGS_COPY).and_then(|files| setup(options, files).ok());
    stand_in.inspect(|_| log::error!("using the last good settings: {error}")).ok_or(error)
}

fn setup(options: &Options, files: Files) -> Result<(Setup, Files)> {
    let context = Context::new(options.clone(), &files)?;
    let (source, fetch_timeout) = (context.source()?, context.timeout(READ_TIMEOUT));
    Ok((Setup { source, settings: context.settings, fetch_timeout }, files))
}
