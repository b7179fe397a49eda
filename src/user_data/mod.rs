//! User data: bytes to checked parts and keys, with a line for each problem. No I/O.

pub mod config;
mod problem;
mod secret;

pub use config::Config;
pub use problem::{Area, Failure, Problem, Severity};
pub use secret::Secret;

/// What the user data asks for, and what is wrong with it.
#[derive(Debug, Default, PartialEq)]
pub struct UserData {
    /// Every `#cloud-config` part, merged. It holds only what passed its checks.
    pub config: Config,
    /// Sorted by name. `runcmd` takes its place among them under the name "runcmd".
    pub scripts: Vec<Script>,
    /// Everything that its author should hear of, by line.
    pub problems: Vec<Problem>,
    /// The items that were left out because their meaning is unclear. Each is also a problem.
    pub failures: Vec<Failure>,
    /// What cloud-init would carry out and the agent does not: `key`, `key.sub_key` or a format.
    pub unsupported: Vec<String>,
    /// Keys that cloud-init does not know either. Each is also a problem.
    pub unknown: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Script {
    /// Safe as a file name, and unique among the scripts.
    pub name: String,
    pub frequency: Frequency,
    /// With Unix line ends. One that does not start with `#!` is for `/bin/sh`.
    pub body: Secret<Vec<u8>>,
}

/// In the order in which the kinds run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Frequency {
    /// Once on this disk, even if it becomes another instance.
    PerOnce,
    PerBoot,
    PerInstance,
    /// An ordinary script: once for an instance, sorted together with `runcmd`.
    User,
}

/// Takes the bytes as the cloud serves them. Whatever is wrong with them is in the result.
pub fn read(_bytes: &[u8]) -> UserData {
    UserData::default()
}
