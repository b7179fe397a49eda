use std::path::PathBuf;

use super::{Context, Options, output};
use crate::engine::boot::{self, Request};
use crate::error::Result;
use crate::plan::boot::Step;

#[derive(clap::Args)]
pub struct Args {
    /// Show what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Run the steps even if this server is not new, or has had them
    #[arg(long)]
    force: bool,
    /// Do only these steps
    #[arg(long, value_enum, value_delimiter = ',', value_name = "STEP")]
    only: Vec<Step>,
    /// Do only what must come before sshd; a run without this option does the rest
    #[arg(long)]
    early: bool,
    /// Take the user data from a file, not from the cloud
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    user_data: Option<PathBuf>,
    /// Run nothing, and return when the first boot has ended: with 1 if any of it failed
    #[arg(long, conflicts_with_all = ["dry_run", "force", "only", "early", "user_data"])]
    wait: bool,
}

/// A slip in the settings, perhaps the user data's own, must not leave a new server without a way in.
pub fn context(options: &Options) -> Result<Context> {
    options.settings_files().and_then(|files| options.context(&files)).or_else(|error| {
        let last_good = boot::last_good_settings().and_then(|files| options.context(&files).ok());
        let context = last_good.filter(|it| it.settings.boot.enabled).ok_or(error.clone())?;
        log::error!("{error}; going on with the last good settings");
        Ok(context)
    })
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    if args.wait {
        return boot::status::wait(context);
    }
    // A closed pipe must not stop a boot half way.
    let show = |line: &str| drop(output::print(format!("{line}\n")));
    let request = Request {
        only: &args.only,
        early: args.early,
        dry_run: args.dry_run,
        force: args.force,
        user_data_file: args.user_data.as_deref(),
        show: &show,
    };
    boot::run(context, &request)
}
