//! SSH keys, and those of an account, which Hetzner and DigitalOcean keep in much the same way.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

#[derive(Default)]
pub struct KeyRing {
    pub keys: Vec<Value>,
    last_id: u64,
}

pub enum Refusal {
    Malformed,
    Duplicate,
}

/// A well-formed key that differs with `seed`, as a server's metadata lists it.
pub fn ssh_key(seed: u8) -> String {
    format!("{} key-{seed}", bare_key(seed))
}

/// The same key with another comment, as an account holds it.
pub fn public_key(seed: u8) -> String {
    format!("{} user-{seed}@laptop", bare_key(seed))
}

fn bare_key(seed: u8) -> String {
    let blob = [&b"\0\0\0\x0bssh-ed25519\0\0\0\x20"[..], &[seed; 32]].concat();
    format!("ssh-ed25519 {}", STANDARD.encode(blob))
}

impl KeyRing {
    pub fn add(&mut self, name: &str, public_key: &str) -> Result<&mut Value, Refusal> {
        let blob = public_key.split(' ').nth(1).and_then(|body| STANDARD.decode(body).ok());
        let digest = md5::compute(blob.ok_or(Refusal::Malformed)?);
        let fingerprint = digest.map(|byte| format!("{byte:02x}")).join(":");
        if self.find(&fingerprint).is_some() {
            return Err(Refusal::Duplicate);
        }
        self.last_id += 1;
        let id = self.last_id;
        self.keys.push(
            json!({"id": id, "name": name, "fingerprint": fingerprint, "public_key": public_key}),
        );
        Ok(self.keys.last_mut().unwrap())
    }

    /// Adds the key of `seed`, with these labels.
    pub fn seed(&mut self, seed: u8, name: &str, labels: Value) {
        let Ok(key) = self.add(name, &public_key(seed)) else { panic!("key {seed} is there") };
        key["labels"] = labels;
    }

    pub fn find(&self, id_or_fingerprint: &str) -> Option<usize> {
        let id = id_or_fingerprint.parse::<u64>().ok();
        let is_meant =
            |key: &Value| key["id"].as_u64() == id || key["fingerprint"] == id_or_fingerprint;
        self.keys.iter().position(is_meant)
    }
}
