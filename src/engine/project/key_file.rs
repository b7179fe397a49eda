//! A public key file as people save it, and the files that they mistake for one.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::api::client::content_lines;
use crate::api::keys::md5_fingerprint;
use crate::error::{Error, Result};
use crate::instance::SshKey;
use crate::text::{decode, join};

const MAX_BYTES: u64 = 1 << 20;

/// The key, and the name that it gets by default. No error quotes the file.
pub fn read(path: &Path) -> Result<(SshKey, String)> {
    let (source, title): (io::Result<Box<dyn Read>>, _) = if path == Path::new("-") {
        (Ok(Box::new(io::stdin())), "standard input".to_owned())
    } else {
        (File::open(path).map(|file| Box::new(file) as _), path.display().to_string())
    };
    let mut bytes = Vec::new();
    source
        .and_then(|source| source.take(MAX_BYTES).read_to_end(&mut bytes))
        .map_err(|error| Error::usage(format!("cannot read {title}: {error}")))?;
    let refuse = |problem| Error::usage(format!("{title} {problem}. Nothing was sent"));
    let mut key = parse(&decode(&bytes)).map_err(refuse)?;
    if key.as_str().contains(char::REPLACEMENT_CHARACTER) && !bytes.contains(&0) {
        log::warn!("the key's comment in {title} is not UTF-8, and is read as Latin-1");
        key = parse(&decode(from_latin1(&bytes).as_bytes())).map_err(refuse)?;
    }
    let comment = join(key.as_str().split_ascii_whitespace().skip(2), " ");
    // Unlike a file's name, the fingerprint is unique, as Hetzner wants a name to be.
    let name = if comment.is_empty() { md5_fingerprint(&key) } else { comment };
    Ok((key, name))
}

/// Takes each byte that is not UTF-8 for Latin-1.
fn from_latin1(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        let letters = chunk.invalid().iter().map(|byte| char::from(*byte));
        text.extend(letters.map(|c| if c.is_control() { '?' } else { c }));
    }
    text
}

fn parse(text: &str) -> Result<SshKey, String> {
    const MISTAKES: [(&str, &str); 4] = [
        (
            "PuTTY-User-Key-File",
            "is a PuTTY private key; get its public key with `puttygen -L FILE`",
        ),
        (
            "PRIVATE KEY",
            "is a private key; give the .pub file, or make it with `ssh-keygen -yf FILE`",
        ),
        (
            "BEGIN SSH2 PUBLIC KEY",
            "is a public key as PuTTY saves it; convert it with `ssh-keygen -if FILE`",
        ),
        (
            "PUBLIC KEY-----",
            "is a PEM public key; convert it with `ssh-keygen -i -m PKCS8 -f FILE`",
        ),
    ];
    if let Some((_, mistake)) = MISTAKES.iter().find(|(mark, _)| text.contains(mark)) {
        return Err((*mistake).to_owned());
    }
    let mut lines = content_lines(text);
    let key = SshKey::parse(lines.next().ok_or("is empty; give an OpenSSH public key")?)
        .map_err(|problem| format!("is not an OpenSSH public key: {problem}"))?;
    match lines.next() {
        None => Ok(key),
        Some(_) => Err("has more than one line; add one key at a time".to_owned()),
    }
}
