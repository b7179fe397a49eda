use super::Context;
use super::context::READ_TIMEOUT;
use crate::error::Result;
use crate::host::privileges;
use crate::plan::Step;
use crate::watch::{self, Setup, notify};

pub fn run(context: &Context) -> Result<()> {
    // Off the cloud there is nothing to wait for, and the unit counts this exit as a success.
    let first = setup(context).inspect_err(|error| notify::ready(&error.message))?;
    privileges::require("watch", &Step::ALL)?;
    watch::run(first, &|| setup(&context.reloaded()?))
}

fn setup(context: &Context) -> Result<Setup> {
    let (source, settings) = (context.source()?, context.settings.clone());
    Ok(Setup { source, settings, fetch_timeout: context.timeout(READ_TIMEOUT) })
}
