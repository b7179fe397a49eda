use super::Options;
use crate::config::Files;
use crate::engine::READ_TIMEOUT;
use crate::error::{Exit, Result};
use crate::plan::Step;
use crate::store;
use crate::watch::{self, Setup, notify};

pub fn run(options: &Options) -> Result<()> {
    let (first, files) = first_setup(options).inspect_err(|error| {
        // Off the cloud there is nothing to wait for, and the unit counts this exit as a success.
        if error.exit == Exit::NoMetadata {
            notify::ready(&error.message);
        }
    })?;
    crate::engine::require_root("watch", &Step::ALL)?;
    store::settings::store(&files);
    watch::run(first, &|| {
        let (setup, files) = setup(options, options.settings_files()?)?;
        store::settings::store(&files);
        Ok(setup)
    })
}

/// At boot a slip in the settings must not leave the server without its addresses, so the last
/// good ones stand in. Later the network is up, and whoever restarts the unit should see it fail.
fn first_setup(options: &Options) -> Result<(Setup, Files)> {
    let error = match options.settings_files().and_then(|files| setup(options, files)) {
        Err(error) if error.exit == Exit::Usage && !store::watch_report::exists_since_boot() => {
            error
        }
        outcome => return outcome,
    };
    let stand_in = store::settings::load().and_then(|files| setup(options, files).ok());
    stand_in.inspect(|_| log::error!("using the last good settings: {error}")).ok_or(error)
}

fn setup(options: &Options, files: Files) -> Result<(Setup, Files)> {
    let context = options.context(&files)?;
    let (source, fetch_timeout) = (context.source()?, context.timeout(READ_TIMEOUT));
    Ok((Setup { source, settings: context.settings, fetch_timeout }, files))
}
