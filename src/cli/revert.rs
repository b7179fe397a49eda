use super::output::TextOrJson;
use super::{Context, changes};
use crate::engine::revert;
use crate::error::{Error, Exit, Result};

#[derive(clap::Args)]
pub struct Args {
    /// Show what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// Go on even if that cuts off this SSH session, or while `watch` runs
    #[arg(long)]
    force: bool,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    if args.dry_run {
        return changes::print(&revert::preview(&context.settings)?, args.format);
    }
    let plan = revert::perform(context, args.force)?;
    changes::print(&plan, args.format)?;
    if plan.has_failed() { Err(Error::silent(Exit::Failed)) } else { Ok(()) }
}
