use std::path::PathBuf;

use super::{Context, output};
use crate::engine::render;
use crate::error::{Error, Exit, Result};
use crate::plan::Action;
use crate::render::Format;

#[derive(clap::Args)]
pub struct Args {
    /// The network manager to write for
    #[arg(value_enum)]
    format: Format,
    /// The folder for the files; it is made if need be
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    out: PathBuf,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let written = render::write_files(context, args.format, &args.out)?;
    let line =
        |(action, path): &(Action, PathBuf)| format!("{} {}\n", action.sign(), path.display());
    let printed = output::print(written.changes.iter().map(line).collect::<String>());
    if written.has_failed { Err(Error::silent(Exit::Failed)) } else { printed }
}
