use super::output::TextOrJson;
use super::{Context, changes};
use crate::engine::APPLY_TIMEOUT;
use crate::engine::revert;
use crate::error::{Error, Exit, Result};
use crate::host::process;
use crate::store;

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
    crate::engine::require_root("revert", &[crate::plan::Step::Network])?;
    if !args.force {
        refuse_if_unwise(context)?;
    }
    let plan = revert::perform(&context.settings, context.deadline(APPLY_TIMEOUT))?;
    changes::print(&plan, args.format)?;
    if plan.has_failed() { Err(Error::silent(Exit::Failed)) } else { Ok(()) }
}

fn refuse_if_unwise(context: &Context) -> Result<()> {
    if store::watch_report::load().is_some() {
        return Err(Error::failed(
            "`agent watch` is running and would put everything back; stop it first with \
             `systemctl stop metadata-agent`",
        ));
    }
    let Some(address) = process::ssh_session_address() else { return Ok(()) };
    let plan = revert::preview(&context.settings)?;
    match plan.changes.iter().find_map(|change| revert::danger(change, address)) {
        None => Ok(()),
        Some(danger) => Err(Error::failed(format!(
            "nothing was removed, because that would {danger}. See `agent revert --dry-run`; if \
             you have another way in, add --force"
        ))),
    }
}
