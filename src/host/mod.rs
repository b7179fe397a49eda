//! The only code that reads or changes this machine.

pub mod boot;
pub mod clock;
pub mod dmi;
pub mod dns;
pub mod files;
pub mod hooks;
pub mod hostname;
pub mod hosts;
pub mod image;
pub mod network;
pub mod nss;
pub mod privileges;
pub mod process;
pub mod selinux;
pub mod ssh;
pub mod syncs;

use std::io::{self, ErrorKind};

/// A failed system call, with its remedy where there is a usual one.
pub fn explain(error: &io::Error) -> String {
    let remedy = match error.kind() {
        ErrorKind::PermissionDenied => "; run as root, outside any sandbox that forbids it",
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "; free some space and run again",
        ErrorKind::ReadOnlyFilesystem => {
            "; make it writable, or turn this step off in the settings"
        }
        _ => "",
    };
    let text = error.to_string();
    format!("{}{remedy}", text.split(" (os error").next().unwrap_or_default())
}

/// The id of the last instance for which cloud-init ran.
fn cloud_init_ran_on() -> Option<String> {
    read_word("/var/lib/cloud/data/instance-id")
}

/// A file's bytes. One that does not exist is empty.
fn read_or_empty(path: &str) -> io::Result<Vec<u8>> {
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        result => result,
    }
}

/// The trimmed text of a small file, if it can be read.
fn read_word(path: impl AsRef<std::path::Path>) -> Option<String> {
    Some(String::from_utf8_lossy(&std::fs::read(path).ok()?).trim().to_owned())
}
