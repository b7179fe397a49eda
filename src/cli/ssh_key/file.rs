//! A public key file as people save it, and the files that they mistake for one.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::api::content_lines;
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
    let key = parse(&decode(&bytes))
        .map_err(|problem| Error::usage(format!("{title} {problem}. Nothing was sent")))?;
    let words: Vec<&str> = key.as_str().split_ascii_whitespace().collect();
    let (bare, comment) = (join(words.iter().take(2), " "), join(words.iter().skip(2), " "));
    if comment.contains(char::REPLACEMENT_CHARACTER) {
        log::warn!("the comment in {title} is not UTF-8, and is left out");
    } else if !comment.is_empty() {
        return Ok((key, comment));
    }
    // Unlike a file's name, the fingerprint is unique, as Hetzner wants a name to be.
    Ok((SshKey::parse(&bare).map_err(Error::usage)?, md5_fingerprint(&key)))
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
