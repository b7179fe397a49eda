//! Copies that stand in, after a reboot, for something that cannot be had. One that is lost,
//! damaged or of another format version counts as absent.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::state::FOLDER;
use super::{explain, files};

const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u64,
    content: T,
}

pub fn load<T: DeserializeOwned>(name: &str) -> Option<T> {
    let bytes = std::fs::read(Path::new(FOLDER).join(name)).ok()?;
    let saved: Versioned<T> = serde_json::from_slice(&bytes).ok()?;
    (saved.version == VERSION).then_some(saved.content)
}

/// Leaves a file alone that has this content already. A failure only draws a warning.
pub fn store(name: &str, content: &impl Serialize) {
    let path = Path::new(FOLDER).join(name);
    let write = || {
        let bytes = serde_json::to_vec(&Versioned { version: VERSION, content })?;
        if std::fs::read(&path).is_ok_and(|old| old == bytes) {
            return Ok(());
        }
        files::create_folder(FOLDER)?;
        files::replace(&path, &bytes, 0o600)
    };
    if let Err(error) = write() {
        log::warn!("cannot write {}: {}", path.display(), explain(&error));
    }
}
