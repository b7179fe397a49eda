//! The last settings that `watch` ran with.

use serde::{Deserialize, Serialize};

use super::{explain, files, state};
use crate::config::Files;

const FILE: &str = "/var/lib/metadata-agent/settings.json";
const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u64,
    files: Files,
}

pub fn load() -> Option<Files> {
    let stored: Stored = serde_json::from_slice(&std::fs::read(FILE).ok()?).ok()?;
    (stored.version == VERSION).then_some(stored.files)
}

pub fn store(settings: &Files) {
    let write = || {
        let bytes = serde_json::to_vec(&Stored { version: VERSION, files: settings.clone() })?;
        files::create_folder(state::FOLDER)?;
        files::replace(FILE, &bytes, 0o600)
    };
    if load().as_ref() != Some(settings)
        && let Err(error) = write()
    {
        log::warn!("cannot keep a copy of the settings in {FILE}: {}", explain(&error));
    }
}
