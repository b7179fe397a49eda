use std::time::Instant;

use super::output::TextOrJson;
use super::{Context, changes};
use crate::engine::READ_TIMEOUT;
use crate::engine::{self, Scope, extras};
use crate::error::{Error, Exit, Result};
use crate::instance::Instance;
use crate::plan::Step;

#[derive(clap::Args)]
pub struct Args {
    /// Exit with 5 if the server differs from its metadata
    #[arg(long)]
    check: bool,
    /// Show only these steps
    #[arg(long, value_enum, value_delimiter = ',', value_name = "STEP")]
    only: Vec<Step>,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let deadline = context.deadline(READ_TIMEOUT);
    let mut instance = context.instance(deadline)?;
    add_extras(&mut instance, context, deadline)?;
    let (plan, _) =
        engine::preview(&instance, &context.settings, Scope::of(Step::chosen(&args.only)))?;
    changes::print(&plan, args.format)?;
    instance.require_valid(|_| true)?;
    if args.check && plan.differs() { Err(Error::silent(Exit::Differs)) } else { Ok(()) }
}

/// Adds what `apply` would learn from the provider's API, and stores nothing.
pub fn add_extras(instance: &mut Instance, context: &Context, deadline: Instant) -> Result<()> {
    let account = extras::open_account(context.provider()?, &context.settings);
    let answer =
        account.map(|mut account| extras::ask(&mut account, &instance.id, deadline).extras);
    extras::merge(instance, &context.settings, answer.unwrap_or_default(), false);
    Ok(())
}
