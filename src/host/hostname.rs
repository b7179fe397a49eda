//! Reading and setting the machine's name.

use std::io;

use super::{files, read_or_empty, read_word};
use crate::plan::hostname::Observed;

const FILE: &str = "/etc/hostname";
const HOSTS: &str = "/etc/hosts";

pub fn observe() -> io::Result<Observed> {
    let text = crate::text::decode(&read_or_empty(FILE)?);
    let mut names = text.lines().map(str::trim).filter(|l| !l.is_empty() && !l.starts_with('#'));
    let ran_on = read_word("/var/lib/cloud/data/instance-id");
    Ok(Observed {
        kernel: nix::unistd::gethostname()?.to_string_lossy().into_owned(),
        file: names.next().unwrap_or_default().to_owned(),
        hosts: read_or_empty(HOSTS).ok(),
        cloud_init: ran_on
            .and_then(|id| Some((id, read_word("/var/lib/cloud/data/previous-hostname")?))),
    })
}

pub fn set_in_kernel(name: &str) -> io::Result<()> {
    Ok(nix::unistd::sethostname(name)?)
}

pub fn write_file(name: &str) -> io::Result<()> {
    files::replace(FILE, format!("{name}\n").as_bytes(), 0o644)
}

pub fn write_hosts(content: &[u8]) -> io::Result<()> {
    files::replace(HOSTS, content, 0o644)
}
