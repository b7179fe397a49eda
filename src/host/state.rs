//! What must outlast a reboot.

use std::io;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{explain, files, read_or_empty};
use crate::plan::{hostname, ssh};

pub const FOLDER: &str = "/var/lib/metadata-agent";
pub const FILE: &str = "/var/lib/metadata-agent/state.json";
pub const DAMAGED_FILE: &str = "/var/lib/metadata-agent/state.json.damaged";
const VERSION: u64 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct State {
    version: u64,
    #[serde(default)]
    pub hostname: hostname::Record,
    #[serde(default)]
    pub ssh: ssh::Record,
}

#[derive(Debug, PartialEq)]
pub enum Unusable {
    Damaged,
    /// Newer than this release, or unreadable. It must not be overwritten; the text says why.
    Untouchable(String),
}

impl Default for State {
    fn default() -> Self {
        Self { version: VERSION, hostname: Default::default(), ssh: Default::default() }
    }
}

impl State {
    pub fn load() -> Result<Self, Unusable> {
        match read_or_empty(FILE) {
            Ok(bytes) if bytes.is_empty() && !std::path::Path::new(FILE).exists() => {
                Ok(Self::default())
            }
            Ok(bytes) => Self::parse(&bytes),
            Err(error) => {
                Err(Unusable::Untouchable(format!("cannot read {FILE}: {}", explain(&error))))
            }
        }
    }

    fn parse(bytes: &[u8]) -> Result<Self, Unusable> {
        let value: Value = serde_json::from_slice(bytes).map_err(|_| Unusable::Damaged)?;
        match value["version"].as_u64() {
            Some(VERSION) => serde_json::from_slice(bytes).map_err(|_| Unusable::Damaged),
            Some(newer) if newer > VERSION => Err(Unusable::Untouchable(format!(
                "{FILE} has format version {newer}, from a newer release, and is left as it is; \
                 upgrade the agent, or delete the file"
            ))),
            _ => Err(Unusable::Damaged),
        }
    }

    pub fn store(&self) -> io::Result<()> {
        files::create_folder(FOLDER)?;
        files::replace(FILE, &serde_json::to_vec(self)?, 0o644)
    }

    /// Keeps a damaged file for whoever wants to look at it.
    pub fn set_damaged_aside() -> io::Result<()> {
        std::fs::rename(FILE, DAMAGED_FILE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let stored = r#"{"version":1,"hostname":{"instance_id":"42","cloud_name":"a.b","followed":["a"]},"ssh":{"instance_id":"42","user":"root","withdrawn":["k"]}}"#;
        let state = State::parse(stored.as_bytes()).unwrap();
        assert_eq!(serde_json::to_string(&state).unwrap(), stored);
    }

    #[test]
    fn tells_damaged_from_newer() {
        for damaged in ["", "{\"version\":1", "[]", "{\"version\":1,\"ssh\":3}"] {
            assert_eq!(State::parse(damaged.as_bytes()), Err(Unusable::Damaged));
        }
        assert!(matches!(
            State::parse(b"{\"version\":2,\"ssh\":3}"),
            Err(Unusable::Untouchable(_))
        ));
    }
}
