use std::path::PathBuf;

use super::Context;
use crate::engine::snapshot;
use crate::error::Result;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to save them in; it is made if need be
    #[arg(value_hint = clap::ValueHint::DirPath)]
    dir: PathBuf,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    snapshot::save(context, &args.dir)
}
