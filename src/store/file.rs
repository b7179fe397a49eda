//! One stored file: reading it, replacing it, and telling a damaged one from a newer release's.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fmt, fs};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::host::{explain, files};

const VERSION: u64 = 1;

#[derive(Clone, Copy)]
pub struct File {
    pub(super) folder: &'static str,
    name: &'static str,
    pub(super) mode: u32,
}

#[derive(Debug, PartialEq)]
pub enum Unusable {
    Damaged,
    /// Newer than this release, or unreadable. It must not be overwritten; the text says why.
    Untouchable(String),
}

/// The body of a file that only stands in for something that cannot be had.
#[derive(Serialize, Deserialize)]
struct Copy<T> {
    content: T,
}

impl File {
    pub const fn public(folder: &'static str, name: &'static str) -> Self {
        Self { folder, name, mode: 0o644 }
    }

    pub const fn private(folder: &'static str, name: &'static str) -> Self {
        Self { folder, name, mode: 0o600 }
    }

    pub fn path(&self) -> PathBuf {
        Path::new(self.folder).join(self.name)
    }

    pub fn exists(&self) -> bool {
        self.path().exists()
    }

    pub fn read(&self) -> Option<Vec<u8>> {
        fs::read(self.path()).ok()
    }

    /// Leaves a file alone that has these bytes already.
    pub fn write(&self, bytes: &[u8]) -> io::Result<()> {
        if self.read().is_some_and(|old| old == bytes) {
            return Ok(());
        }
        files::create_folder(self.folder)?;
        // An admin may have closed a file on disk to others, but the facts are for all users.
        match self.folder {
            super::RUN => files::replace_until_reboot(self.path(), bytes, self.mode),
            _ => files::replace(self.path(), bytes, self.mode),
        }
    }

    pub fn remove(&self) -> io::Result<()> {
        files::remove(self.path())
    }

    pub fn cannot_write(&self, error: &io::Error) -> String {
        format!("cannot write {self}: {}", explain(error))
    }

    /// `None` for a file that is missing, or that a clock which has since gone back put in the future.
    pub fn age(&self) -> Option<Duration> {
        fs::metadata(self.path()).ok()?.modified().ok()?.elapsed().ok()
    }

    pub fn set_age(&self, age: Duration) -> io::Result<()> {
        let then = SystemTime::now().checked_sub(age).unwrap_or(SystemTime::UNIX_EPOCH);
        fs::File::open(self.path())?.set_modified(then)
    }

    /// For what can be made again: a damaged file counts as absent.
    pub fn load<T: DeserializeOwned>(&self) -> Option<T> {
        T::deserialize(&parse(&self.read()?)?).ok()
    }

    pub fn store(&self, value: &impl Serialize) -> io::Result<()> {
        self.write(&serde_json::to_vec(value)?)
    }

    /// `None` if there is no such file.
    pub fn load_versioned<T: DeserializeOwned>(&self) -> Result<Option<T>, Unusable> {
        match fs::read(self.path()) {
            Ok(bytes) => self.parse_versioned(&bytes).map(Some),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => {
                Err(Unusable::Untouchable(format!("cannot read {self}: {}", explain(&error))))
            }
        }
    }

    pub(super) fn parse_versioned<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, Unusable> {
        let value = parse(bytes).ok_or(Unusable::Damaged)?;
        match value["version"].as_u64() {
            Some(VERSION) => T::deserialize(&value).map_err(|_| Unusable::Damaged),
            Some(newer) if newer > VERSION => Err(Unusable::Untouchable(format!(
                "{self} has format version {newer}, from a newer release, and is left as it is; \
                 upgrade the agent, or delete the file"
            ))),
            _ => Err(Unusable::Damaged),
        }
    }

    /// `fields` is a struct with at least one field.
    pub fn store_versioned(&self, fields: &impl Serialize) -> io::Result<()> {
        self.write(&versioned(fields)?)
    }

    /// Keeps a damaged file for whoever wants to look at it, and returns where.
    pub fn set_aside(&self) -> io::Result<String> {
        let aside = format!("{self}.damaged");
        fs::rename(self.path(), &aside).map(|()| aside)
    }

    /// A copy that is lost, damaged or of another version counts as absent.
    pub fn load_copy<T: DeserializeOwned>(&self) -> Option<T> {
        self.load_versioned().ok()?.map(|copy: Copy<T>| copy.content)
    }

    /// A failure only draws a warning.
    pub fn store_copy(&self, content: &impl Serialize) {
        if let Err(error) = self.store_versioned(&Copy { content }) {
            log::warn!("{}", self.cannot_write(&error));
        }
    }
}

/// Each type that is read straight from text would bring its own copy of the parser.
fn parse(bytes: &[u8]) -> Option<serde_json::Value> {
    serde_json::from_slice(bytes).ok()
}

/// The object with its version as the first field. `#[serde(flatten)]` would cost much more code.
pub(super) fn versioned(fields: &impl Serialize) -> io::Result<Vec<u8>> {
    let object = serde_json::to_vec(fields)?;
    let rest = object.strip_prefix(b"{").ok_or(ErrorKind::InvalidInput)?;
    Ok([format!("{{\"version\":{VERSION},").as_bytes(), rest].concat())
}

impl fmt::Display for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.folder, self.name)
    }
}
