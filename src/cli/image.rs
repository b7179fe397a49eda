use std::io::{self, IsTerminal};

use super::{Context, output};
use crate::engine::image;
use crate::error::{Error, Exit, Result};
use crate::logging;
use crate::plan::Severity;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Switch DHCP and the first boot on, and remove this server's name, keys and machine id
    Prepare {
        /// Show what would be done, and change nothing
        #[arg(long)]
        dry_run: bool,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let Command::Prepare { dry_run, yes } = args.command;
    if !nix::unistd::geteuid().is_root() {
        if !dry_run {
            return Err(Error::failed("`agent image prepare` needs root; run it with sudo"));
        }
        log::warn!("only root sees all that would be removed");
    }
    let preparation = image::preview()?;
    for change in &preparation.changes {
        // A closed pipe must not pass for a finished image.
        output::print(format!("{}\n", printable(&change.describe()))).ok();
    }
    let mut is_possible = true;
    for problem in &preparation.problems {
        let is_failure = problem.severity == Severity::Failure;
        logging::write(
            if is_failure { log::Level::Error } else { log::Level::Warn },
            &problem.message,
        );
        is_possible &= !is_failure;
    }
    if !is_possible {
        return Err(Error::silent(Exit::Failed));
    }
    if dry_run {
        return Ok(());
    }
    if !yes {
        confirm()?;
    }
    image::perform(&preparation, context)?;
    log::info!(
        "The image is ready. Power off and take the snapshot; its next boot is a first boot."
    );
    Ok(())
}

fn confirm() -> Result<()> {
    if !io::stdin().is_terminal() {
        return Err(Error::usage(
            "nothing was changed, because there is no terminal to ask on; add --yes to go ahead",
        ));
    }
    eprint!("After this, nobody can log in here by SSH until the next boot. Go ahead? [y/N] ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).ok();
    match answer.trim().to_ascii_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::failed("nothing was changed")),
    }
}
