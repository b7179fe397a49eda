//! Reading and setting the machine's name.

use std::io;

use super::{cloud_init_ran_on, files, hosts, read_or_empty, read_word};
use crate::instance::Hostname;
use crate::plan::hostname::Observed;

const FILE: &str = "/etc/hostname";

pub fn observe(cloud_name: Option<&Hostname>) -> io::Result<Observed> {
    let text = crate::text::decode(&read_or_empty(FILE)?);
    let mut names = text.lines().map(str::trim).filter(|l| !l.is_empty() && !l.starts_with('#'));
    let file = names.next().unwrap_or_default().to_owned();
    let kernel = nix::unistd::gethostname()?.to_string_lossy().into_owned();
    let hosts = hosts::read(&[&file, &kernel, cloud_name.map_or("", Hostname::as_str)]).ok();
    let cloud_init = cloud_init_ran_on()
        .and_then(|id| Some((id, read_word("/var/lib/cloud/data/previous-hostname")?)));
    Ok(Observed { kernel, file, hosts, cloud_init })
}

pub fn set_in_kernel(name: &str) -> io::Result<()> {
    Ok(nix::unistd::sethostname(name)?)
}

pub fn write_file(name: &str) -> io::Result<()> {
    files::replace(FILE, format!("{name}\n").as_bytes(), 0o644)
}
