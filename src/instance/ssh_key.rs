use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};

/// sshd reads no longer line.
const MAX_BYTES: usize = 8192;

/// Each key type, and how many fields follow its name in the encoded key.
const TYPES: [(&str, usize); 8] = [
    ("ssh-ed25519", 1),
    ("ssh-rsa", 2),
    ("ssh-dss", 4),
    ("ecdsa-sha2-nistp256", 2),
    ("ecdsa-sha2-nistp384", 2),
    ("ecdsa-sha2-nistp521", 2),
    ("sk-ssh-ed25519@openssh.com", 2),
    ("sk-ecdsa-sha2-nistp256@openssh.com", 3),
];

/// One OpenSSH public key on one line: type, key and comment, with no options in front.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct SshKey(String);

impl SshKey {
    /// The error never quotes the text, which may be a private key pasted by mistake.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let key = Self(text.trim().to_owned());
        if key.0.len() > MAX_BYTES {
            return Err("it is longer than the 8 kB that sshd reads");
        }
        if key.0.chars().any(|c| c.is_control() && c != '\t') {
            return Err("it holds a line break or another control character");
        }
        let name = key.word(0);
        let known = TYPES.into_iter().find(|(known, _)| *known == name);
        // A type that is newer than the agent has data that starts with its name, as options have not.
        let is_type = name.contains('-')
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-@._".contains(&byte));
        let blob = key.blob();
        let found = split_fields(&blob).filter(|found| found.first() == Some(&name.as_bytes()));
        match (known, found) {
            (Some((_, fields)), Some(found)) if found.len() == fields + 1 => Ok(key),
            (None, Some(found)) if is_type && found.len() > 1 => Ok(key),
            (None, _) => Err("it does not start with an OpenSSH key type such as ssh-ed25519"),
            _ => Err("its key data is cut short or damaged"),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The base64 text, which identifies the key whatever its comment.
    pub fn body(&self) -> &str {
        self.word(1)
    }

    /// The bytes from which fingerprints are made.
    pub fn blob(&self) -> Vec<u8> {
        STANDARD.decode(self.body()).unwrap_or_default()
    }

    /// A comment that ends in `-os_user=NAME` reserves the key for that user.
    pub fn is_for(&self, user: &str) -> bool {
        self.0.rsplit_once("-os_user=").is_none_or(|(_, name)| name == user)
    }

    fn word(&self, n: usize) -> &str {
        self.0.split_ascii_whitespace().nth(n).unwrap_or_default()
    }
}

fn split_fields(mut blob: &[u8]) -> Option<Vec<&[u8]>> {
    let mut fields = Vec::new();
    while !blob.is_empty() {
        let (length, rest) = blob.split_first_chunk()?;
        let (field, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        fields.push(field);
        blob = rest;
    }
    Some(fields)
}

impl TryFrom<String> for SshKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text)
    }
}

impl From<SshKey> for String {
    fn from(key: SshKey) -> Self {
        key.0
    }
}

impl fmt::Display for SshKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(any(test, fuzzing))]
impl SshKey {
    pub fn example(seed: u8) -> Self {
        let blob = [&b"\0\0\0\x0bssh-ed25519\0\0\0\x20"[..], &[seed; 32]].concat();
        Self(format!("ssh-ed25519 {} key-{seed}", STANDARD.encode(blob)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_one_whole_key_and_nothing_else() {
        let key = SshKey::example(1);
        assert_eq!(SshKey::parse(&format!(" {key}\r\n")), Ok(key.clone()));
        for bad in [
            format!("{key}\n{}", SshKey::example(2)),
            format!("command=\"id\" {key}"),
            format!("ssh-rsa {}", key.body()),
            format!("ssh-ed25519 {}", &key.body()[..40]),
            format!("{key}{}", "x".repeat(MAX_BYTES)),
            "ssh-ed25519".to_owned(),
        ] {
            assert!(SshKey::parse(&bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_type_that_is_newer_than_the_agent_is_a_key_too() {
        let body = STANDARD.encode(b"\0\0\0\x0bssh-mldsa44\0\0\0\x02ab");
        assert!(SshKey::parse(&format!("ssh-mldsa44 {body} new")).is_ok());
        assert!(SshKey::parse(&format!("no-pty {body}")).is_err());
    }

    #[test]
    fn a_key_may_be_reserved_for_one_user() {
        let key = SshKey::parse(&format!("{}-os_user=deploy", SshKey::example(1))).unwrap();
        assert!(key.is_for("deploy") && !key.is_for("root"));
    }
}
