//! Growing the root partition and its file system.

use super::Run;

pub fn run(_: &mut Run) {}
