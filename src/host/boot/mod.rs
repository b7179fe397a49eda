//! What the first boot reads and changes on this machine. Errors are whole causes, for a message.

pub mod accounts;
pub mod checkers;
pub mod cloud_init;
pub mod commands;
pub mod disk;
pub mod files;
pub mod identity;
mod pipes;
pub mod system;
pub mod tools;
pub mod volumes;

/// A file's text. One that is missing or unreadable is empty.
pub fn read_text(path: impl AsRef<std::path::Path>) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

/// For a file that is to be edited, where an unreadable one must not pass for an empty one.
pub fn read_to_edit(path: &str) -> Result<Vec<u8>, String> {
    super::read_or_empty(path).map_err(|error| format!("cannot read {path}: {}", cause(error)))
}

pub fn cause(error: impl Into<std::io::Error>) -> String {
    super::explain(&error.into())
}
