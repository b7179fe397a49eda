//! A pretend cloud and a throwaway server on the real kernel, for the tests, the demo and the
//! benchmark. They need no root and no other program, and touch nothing outside their namespaces.

#![allow(dead_code, unused_imports, reason = "each program that includes this uses a part of it")]

pub mod clouds;
pub mod kernel;
pub mod namespace;
pub mod process;
pub mod server;
pub mod service;

use std::time::{Duration, Instant};

pub use clouds::{Cloud, DigitalOcean, Hetzner, Network, SECRET, UpCloud, ssh_key};
pub use kernel::Kernel;
pub use process::{Daemon, Finished};
pub use server::Server;
pub use service::{Reply, Service};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(30);

/// Runs the calling test in a user namespace, on a new server of this cloud with bare NICs.
pub fn on_server(cloud: &(impl Cloud + Sync), test: impl FnOnce(&Server) + Send) {
    if namespace::is_entered() {
        let agent = option_env!("CARGO_BIN_EXE_agent").map(std::path::Path::new);
        Server::boot(agent.unwrap_or_else(|| panic!("only tests know the binary")), cloud, test);
    } else {
        namespace::rerun_this_test();
    }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is missing from:\n{text}");
}

#[track_caller]
pub fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "{part:?} must not be in:\n{text}");
}
