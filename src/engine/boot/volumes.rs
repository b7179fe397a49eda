//! Mounting the cloud's attached volumes.

use super::Run;

pub fn run(_: &mut Run) {}
