//! A token on disk: `FILE` with the secret, `FILE.json` with the rest, and `FILE.rotation` while
//! one is being replaced.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Instant, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::unistd::{AccessFlags, access};
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use crate::api::Credential;
use crate::api::upcloud::{Token, TokenId, time};
use crate::cli::project::wait_for_lock;
use crate::error::{Error, Result};
use crate::host::files;
use crate::text::decode;

const OWNER_ONLY: u32 = 0o600;

pub struct Store {
    path: PathBuf,
    /// Locked, since the files themselves are replaced and so cannot be.
    folder: File,
}

/// A rotation under way, with all that another run needs to finish it.
pub struct Rotation {
    pub old: Token,
    /// The old secret's, which tells whether the file was replaced by hand meanwhile.
    pub old_digest: String,
    pub started_at: SystemTime,
    /// The tokens of the same name from before the successor was asked for.
    pub namesakes: Vec<TokenId>,
    pub successor: Option<(Token, Credential)>,
}

impl Store {
    pub fn lock(path: &Path, deadline: Instant) -> Result<Self> {
        let folder = folder_of(path);
        let try_lock = || {
            let file = File::open(folder)?;
            match file.try_lock() {
                Ok(()) => Ok(Some(file)),
                Err(TryLockError::WouldBlock) => Ok(None),
                Err(TryLockError::Error(error)) => Err(error),
            }
        };
        let folder = wait_for_lock(deadline, try_lock).map_err(|error| {
            Error::failed(format!("cannot lock the folder {}: {error}", folder.display()))
        })?;
        Ok(Self { path: path.to_owned(), folder })
    }

    /// Fails now, and not after a token was made whose secret cannot be kept.
    pub fn require_writable(&self) -> Result<()> {
        let checked = match fs::metadata(&self.path) {
            Ok(found) if !found.is_file() => Err(io::Error::other("it is not a regular file")),
            _ => access(folder_of(&self.path), AccessFlags::W_OK).map_err(io::Error::from),
        };
        checked.map_err(|error| unwritable(&self.path, &error))
    }

    pub fn secret(&self) -> Result<Credential> {
        Credential::from_file(&self.path)
    }

    pub fn load(&self) -> Result<(Token, Credential)> {
        let (secret, path) = (self.secret()?, self.beside("json"));
        let record = read_json(&path)?.unwrap_or_default();
        let problem = match (Token::read(&record), record["secret_sha256"].as_str()) {
            (None, _) => "is missing or does not describe a token",
            // Going on would revoke a token that may be in use elsewhere.
            (_, Some(recorded)) if recorded != digest_of(&secret) => "describes another token",
            (Some(token), _) => return Ok((token, secret)),
        };
        Err(Error::usage(format!(
            "{0} {problem}; find this token in `agent token list`, then run: agent token show ID \
             --format json > {0}",
            path.display()
        )))
    }

    /// The secret goes last, so that an error means that the file is as it was.
    pub fn save(&self, token: &Token, secret: &Credential) -> Result<()> {
        let mut record = token.to_json();
        record["secret_sha256"] = digest_of(secret).into();
        write(&self.beside("json"), &format!("{record:#}\n"))?;
        write(&self.path, &format!("{}\n", secret.expose()))
    }

    pub fn rotation(&self) -> Result<Option<Rotation>> {
        let path = self.beside("rotation");
        let Some(record) = read_json(&path)? else { return Ok(None) };
        Rotation::read(&record).map(Some).ok_or_else(|| {
            Error::failed(format!(
                "{} is damaged; remove it, and look for a spare token in `agent token list`",
                path.display()
            ))
        })
    }

    pub fn record_rotation(&self, rotation: &Rotation) -> Result<()> {
        write(&self.beside("rotation"), &format!("{:#}\n", rotation.to_json()))
    }

    pub fn forget_rotation(&self) -> Result<()> {
        let path = self.beside("rotation");
        match fs::remove_file(&path).and_then(|()| self.folder.sync_all()) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(unwritable(&path, &error)),
            _ => Ok(()),
        }
    }

    fn beside(&self, extension: &str) -> PathBuf {
        self.path.with_added_extension(extension)
    }
}

impl Rotation {
    fn read(record: &Value) -> Option<Self> {
        let namesakes = record["namesakes"].as_array()?.iter();
        Some(Self {
            old: Token::read(&record["old"])?,
            old_digest: record["old_sha256"].as_str()?.to_owned(),
            started_at: time::parse(record["started_at"].as_str()?)?,
            namesakes: namesakes.filter_map(|id| TokenId::parse(id.as_str()?)).collect(),
            successor: Token::read_with_secret(&record["successor"]),
        })
    }

    fn to_json(&self) -> Value {
        let namesakes: Vec<String> = self.namesakes.iter().map(ToString::to_string).collect();
        let mut record = json!({
            "old": self.old.to_json(),
            "old_sha256": self.old_digest,
            "started_at": time::format(self.started_at),
            "namesakes": namesakes,
        });
        if let Some((token, secret)) = &self.successor {
            record["successor"] = token.to_json();
            record["successor"]["token"] = secret.expose().into();
        }
        record
    }
}

pub fn digest_of(secret: &Credential) -> String {
    STANDARD.encode(digest(&SHA256, secret.expose().as_bytes()))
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
