use std::path::PathBuf;

use super::Context;
use crate::engine::Needs;
use crate::engine::READ_TIMEOUT;
use crate::error::{Error, Result};
use crate::fetch::snapshot;
use crate::host::{explain, files};

#[derive(clap::Args)]
pub struct Args {
    /// The folder to save them in; it is made if need be
    #[arg(value_hint = clap::ValueHint::DirPath)]
    dir: PathBuf,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let fetched = context.reader()?.fetch(Needs::Everything, context.deadline(READ_TIMEOUT))?;
    let saved = snapshot::files(&fetched.documents).map_err(Error::no_metadata)?;
    for (name, text) in saved {
        let path = args.dir.join(name);
        let written = files::create_folder(&args.dir).and_then(|()| match text {
            Some(text) => files::replace(&path, text.as_bytes(), 0o644),
            None => files::remove(&path),
        });
        written.map_err(|error| {
            Error::failed(format!("cannot write {}: {}", path.display(), explain(&error)))
        })?;
    }
    for flaw in &fetched.instance.flaws {
        log::warn!("the snapshot holds an invalid entry: {}", flaw.message);
    }
    Ok(())
}
