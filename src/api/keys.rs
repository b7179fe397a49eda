//! An account's SSH keys, on any cloud that keeps them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use ring::digest::{SHA256, digest};
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{Body, Lenient};
use super::labels::{Edit, edited};
use super::servers::Labels;
use super::{Client, Failure, Outcome};
use crate::instance::SshKey;
use crate::text::join;

/// Both clouds give a key in this form.
#[derive(Deserialize)]
pub struct AccountKey {
    pub id: u64,
    pub name: String,
    /// MD5.
    pub fingerprint: String,
    pub public_key: String,
    labels: Lenient<Labels>,
}

/// How a user names a key.
pub enum KeyRef {
    Id(u64),
    Md5(String),
    Sha256(String),
}

/// What differs between the clouds' key APIs.
pub trait Keys: Sync {
    /// The route of the collection.
    fn path(&self) -> &'static str;

    /// Says what is wrong with a selector, without sending it.
    fn check_selector(&self, text: &str) -> Result<(), String>;

    fn list(&self, client: &mut Client, selector: Option<&str>)
    -> Result<Vec<AccountKey>, Failure>;

    fn by_md5(&self, client: &mut Client, md5: &str) -> Result<Option<AccountKey>, Failure>;
}

/// One account's keys, and what is done with them alike on every cloud.
pub struct KeyRing {
    pub client: Client,
    pub api: &'static dyn Keys,
}

impl KeyRing {
    pub fn list(&mut self, selector: Option<&str>) -> Result<Vec<AccountKey>, Failure> {
        self.api.list(&mut self.client, selector)
    }

    pub fn get(&mut self, key: &KeyRef) -> Result<AccountKey, Failure> {
        let (found, fingerprint) = match key {
            KeyRef::Id(id) => {
                let body = self.client.get(&self.path_of(*id))?;
                return AccountKey::from_body(&self.client, &body);
            }
            KeyRef::Md5(md5) => (self.api.by_md5(&mut self.client, md5)?, md5),
            KeyRef::Sha256(sha256) => {
                let matches = |key: &AccountKey| key.sha256().as_ref() == Some(sha256);
                (self.list(None)?.into_iter().find(matches), sha256)
            }
        };
        found.ok_or_else(|| {
            Failure::refused(format!(
                "no key with fingerprint {fingerprint} was found; see `agent ssh-key list`"
            ))
        })
    }

    /// The account's entry for `key`, and whether it is new. One that is there gains the labels.
    pub fn add(
        &mut self,
        name: &str,
        key: &SshKey,
        labels: &[Edit],
    ) -> Result<(AccountKey, bool), Failure> {
        let (entry, is_new) = self.create(name, key, edited(Labels::new(), labels))?;
        let wanted = edited(entry.labels(), labels);
        if wanted == entry.labels() {
            return Ok((entry, is_new));
        }
        Ok((self.update(entry.id, json!({"labels": wanted}))?, is_new))
    }

    fn create(
        &mut self,
        name: &str,
        key: &SshKey,
        labels: Labels,
    ) -> Result<(AccountKey, bool), Failure> {
        let mut request = json!({"name": name, "public_key": key.as_str()});
        if !labels.is_empty() {
            request["labels"] = json!(labels);
        }
        let failure = match self.client.post(self.api.path(), request) {
            Ok(body) => return Ok((AccountKey::from_body(&self.client, &body)?, true)),
            Err(failure) => failure,
        };
        // A duplicate key, a duplicate name and a malformed key are all refused alike.
        let is_duplicate = failure.code == "uniqueness_error";
        let is_unknown = failure.outcome == Outcome::Unknown;
        if !(is_duplicate || is_unknown || failure.status == 422) {
            return Err(failure);
        }
        match self.api.by_md5(&mut self.client, &md5_fingerprint(key)) {
            Ok(Some(present)) => Ok((present, is_unknown)),
            Ok(None) if is_duplicate => Err(failure.and("Choose another name with --name")),
            _ => Err(failure),
        }
    }

    pub fn rename(&mut self, key: &KeyRef, name: &str) -> Result<AccountKey, Failure> {
        let id = self.id_of(key)?;
        self.update(id, json!({"name": name}))
    }

    fn update(&mut self, id: u64, fields: Value) -> Result<AccountKey, Failure> {
        let body = self.client.put(&self.path_of(id), fields)?;
        AccountKey::from_body(&self.client, &body)
    }

    /// The id of the key that was deleted.
    pub fn delete(&mut self, key: &KeyRef) -> Result<u64, Failure> {
        let id = self.id_of(key)?;
        self.client.delete(&self.path_of(id)).map(|()| id)
    }

    fn id_of(&mut self, key: &KeyRef) -> Result<u64, Failure> {
        match key {
            KeyRef::Id(id) => Ok(*id),
            fingerprint => Ok(self.get(fingerprint)?.id),
        }
    }

    fn path_of(&self, id: u64) -> String {
        format!("{}/{id}", self.api.path())
    }
}

impl AccountKey {
    pub(super) fn from_body(client: &Client, body: &Body) -> Result<Self, Failure> {
        client.read(body, "/ssh_key", "SSH key")
    }

    pub fn labels(&self) -> Labels {
        self.labels.0.clone().unwrap_or_default()
    }

    /// The fingerprint that `ssh-keygen -l` and sshd's log show.
    pub fn sha256(&self) -> Option<String> {
        let blob = SshKey::parse(&self.public_key).ok()?.blob();
        Some(format!("SHA256:{}", STANDARD_NO_PAD.encode(digest(&SHA256, &blob))))
    }
}

impl KeyRef {
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        if let Some(encoded) = text.strip_prefix("SHA256:") {
            let is_digest = STANDARD_NO_PAD.decode(encoded).is_ok_and(|bytes| bytes.len() == 32);
            return is_digest.then(|| Self::Sha256(text.to_owned()));
        }
        let lower = text.to_ascii_lowercase();
        let md5 = lower.trim_start_matches("md5:");
        let is_pair = |pair: &str| pair.len() == 2 && pair.bytes().all(|b| b.is_ascii_hexdigit());
        if md5.split(':').count() == 16 && md5.split(':').all(is_pair) {
            return Some(Self::Md5(md5.to_owned()));
        }
        text.parse().ok().map(Self::Id)
    }
}

pub fn md5_fingerprint(key: &SshKey) -> String {
    join(md5::compute(key.blob()).iter().map(|byte| format!("{byte:02x}")), ":")
}
