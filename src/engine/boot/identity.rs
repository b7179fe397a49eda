//! The host keys and the machine id of a new server.

use super::Run;

pub fn run(_: &mut Run) {}

/// For a boot at which the step is not due, or cannot tell: only where there is no host key.
pub fn make_missing_keys(_: &mut Run) {}

/// Puts the host keys of `ssh_keys` in place, unless they are. The users step calls it too.
pub fn install_given_keys(_: &mut Run) {}
