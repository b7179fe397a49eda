//! A token on disk: `FILE` with the secret, `FILE.json` with the rest, and `FILE.rotation` while
//! one is being replaced.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Instant, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::unistd::{AccessFlags, access};
use ring::digest::{SHA256, digest};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::lock;
use crate::error::{Error, Result};
use crate::host::files;
use crate::text::decode;

const OWNER_ONLY: u32 = 0o600;
/// The field of `FILE.json` that ties it to the secret.
const DIGEST: &str = "secret_sha256";
/// The field of a rotation's successor that holds its secret.
const SECRET: &str = "token";

pub struct TokenFiles {
    path: PathBuf,
    /// On the folder, since the files themselves are replaced and so cannot be locked.
    _lock: lock::Held,
}

/// A rotation under way, with all that another run needs to finish it. `T` describes a token.
pub struct Rotation<T> {
    pub old: T,
    /// The old secret's, which tells whether the file was replaced by hand meanwhile.
    pub old_digest: String,
    pub started_at: SystemTime,
    /// The ids of the tokens of the same name from before the successor was asked for.
    pub namesakes: Vec<String>,
    /// With its secret.
    pub successor: Option<(T, String)>,
}

impl TokenFiles {
    pub fn lock(path: &Path, deadline: Instant) -> Result<Self> {
        let folder = folder_of(path);
        let held = lock::hold(&|| File::open(folder), deadline).map_err(|error| {
            Error::failed(format!("cannot lock the folder {}: {error}", folder.display()))
        })?;
        Ok(Self { path: path.to_owned(), _lock: held })
    }

    /// Fails now, and not after a token was made whose secret cannot be kept.
    pub fn require_writable(&self) -> Result<()> {
        let checked = match fs::metadata(&self.path) {
            Ok(found) if !found.is_file() => Err(io::Error::other("it is not a regular file")),
            _ => access(folder_of(&self.path), AccessFlags::W_OK).map_err(io::Error::from),
        };
        checked.map_err(|error| unwritable(&self.path, &error))
    }

    pub fn secret_path(&self) -> &Path {
        &self.path
    }

    pub fn description_of<T: DeserializeOwned>(&self, secret: &str) -> Result<T> {
        let path = self.beside("json");
        let record = read_json(&path)?.unwrap_or_default();
        let problem = match (T::deserialize(&record), record[DIGEST].as_str()) {
            (Err(_), _) => "is missing or does not describe a token",
            // Going on would revoke a token that may be in use elsewhere.
            (_, Some(recorded)) if recorded != digest_of(secret) => "describes another token",
            (Ok(token), _) => return Ok(token),
        };
        Err(Error::usage(format!(
            "{0} {problem}; find this token in `agent token list`, then run: agent token show ID \
             --format json > {0}",
            path.display()
        )))
    }

    /// The secret goes last, so that an error means that the file is as it was.
    pub fn save(&self, mut record: Value, secret: &str) -> Result<()> {
        record[DIGEST] = digest_of(secret).into();
        write(&self.beside("json"), &format!("{record:#}\n"))?;
        write(&self.path, &format!("{secret}\n"))
    }

    pub fn rotation<T: DeserializeOwned>(&self) -> Result<Option<Rotation<T>>> {
        let path = self.beside("rotation");
        let Some(record) = read_json(&path)? else { return Ok(None) };
        Rotation::read(&record).map(Some).ok_or_else(|| {
            Error::failed(format!(
                "{} is damaged; remove it, and look for a spare token in `agent token list`",
                path.display()
            ))
        })
    }

    pub fn record_rotation<T>(
        &self,
        rotation: &Rotation<T>,
        to_json: fn(&T) -> Value,
    ) -> Result<()> {
        let started_at = rotation.started_at.max(SystemTime::UNIX_EPOCH);
        let mut record = json!({
            "old": to_json(&rotation.old),
            "old_sha256": rotation.old_digest,
            "started_at": humantime::format_rfc3339_micros(started_at).to_string(),
            "namesakes": rotation.namesakes,
        });
        if let Some((token, secret)) = &rotation.successor {
            record["successor"] = to_json(token);
            record["successor"][SECRET] = secret.as_str().into();
        }
        write(&self.beside("rotation"), &format!("{record:#}\n"))
    }

    pub fn forget_rotation(&self) -> Result<()> {
        let path = self.beside("rotation");
        match fs::remove_file(&path).and_then(|()| File::open(folder_of(&path))?.sync_all()) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(unwritable(&path, &error)),
            _ => Ok(()),
        }
    }

    fn beside(&self, extension: &str) -> PathBuf {
        self.path.with_added_extension(extension)
    }
}

impl<T: DeserializeOwned> Rotation<T> {
    fn read(record: &Value) -> Option<Self> {
        let (successor, secret) = (&record["successor"], record["successor"][SECRET].as_str());
        Some(Self {
            old: T::deserialize(&record["old"]).ok()?,
            old_digest: record["old_sha256"].as_str()?.to_owned(),
            started_at: humantime::parse_rfc3339(record["started_at"].as_str()?).ok()?,
            namesakes: Vec::deserialize(&record["namesakes"]).ok()?,
            successor: T::deserialize(successor).ok().zip(secret.map(str::to_owned)),
        })
    }
}

pub fn digest_of(secret: &str) -> String {
    STANDARD.encode(digest(&SHA256, secret.as_bytes()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `None` if there is no file, and null if it is not JSON.
fn read_json(path: &Path) -> Result<Option<Value>> {
    match fs::read(path) {
        Ok(bytes) => {
            Ok(Some(serde_json::from_slice(decode(&bytes).as_bytes()).unwrap_or_default()))
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(Error::failed(format!("cannot read {}: {error}", path.display()))),
    }
}

fn write(path: &Path, text: &str) -> Result<()> {
    files::replace_with_mode(path, text.as_bytes(), OWNER_ONLY)
        .map_err(|error| unwritable(path, &error))
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    Error::failed(format!("cannot write {}: {error}", path.display()))
}
