//! A folder of saved documents.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::{Documents, MAX_BODY_BYTES};
use crate::error::{Error, Result};
use crate::provider::{Document, Provider};
use crate::text::decode;

const PROVIDER_FILE: &str = "provider";

pub fn provider(folder: &Path) -> Result<&'static Provider> {
    let path = folder.join(PROVIDER_FILE);
    let word = read_text(&path).map_err(|error| unreadable(&path, &error))?;
    Provider::named(word.trim())
        .map_err(|problem| Error::no_metadata(format!("{}: {problem}", path.display())))
}

/// A document that is optional and absent was not served when the snapshot was made.
pub(super) fn read(
    folder: &Path,
    document: &Document,
    is_optional: bool,
) -> Result<Option<Vec<u8>>> {
    let path = folder.join(document.file);
    match read_text(&path) {
        Ok(text) if text.trim().is_empty() => {
            Err(unreadable(&path, &io::Error::other("it is empty")))
        }
        Ok(text) => Ok(Some(text.into_bytes())),
        Err(error) if is_optional && error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(unreadable(&path, &error)),
    }
}

/// The name of each file of a snapshot, and its text if it has one.
pub fn files(documents: &Documents) -> Result<Vec<(&'static str, Option<String>)>, String> {
    let names = documents.provider.documents.iter().map(|document| document.file);
    let provider = (PROVIDER_FILE, Some(format!("{}\n", documents.provider.name)));
    Ok(names.zip(documents.redacted()?).chain([provider]).collect())
}

/// People edit snapshots and pass them around, so they may come back in any encoding.
fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BODY_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BODY_BYTES {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    match decode(&bytes) {
        text if text.contains(char::REPLACEMENT_CHARACTER) && str::from_utf8(&bytes).is_err() => {
            Err(io::Error::other("it is not UTF-8"))
        }
        text => Ok(text),
    }
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    Error::no_metadata(format!(
        "cannot read {}: {error}; --from takes a folder that `agent snapshot DIR` made",
        path.display()
    ))
}
