//! Saving the metadata, without its secrets, in a folder.

use std::path::Path;

use super::{Context, Needs, READ_TIMEOUT};
use crate::error::{Error, Result};
use crate::fetch::snapshot;
use crate::host::{explain, files};

pub fn save(context: &Context, folder: &Path) -> Result<()> {
    let fetched = context.reader()?.fetch(Needs::Everything, context.deadline(READ_TIMEOUT))?;
    let saved = snapshot::files(&fetched.documents).map_err(Error::no_metadata)?;
    for (name, text) in saved {
        let path = folder.join(name);
        let written = files::create_folder(folder).and_then(|()| match text {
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
