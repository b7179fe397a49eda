//! Saying what a user lacks before anything is tried.

use nix::unistd::{AccessFlags, eaccess, geteuid};

use super::read_word;
use crate::error::{Error, Result};
use crate::plan::Step;
use crate::text::join;

const CAP_NET_ADMIN: u32 = 12;
const CAP_SYS_ADMIN: u32 = 21;

/// Root may still lack something in a sandbox; it then gets as far as it can, and each refusal is
/// reported.
pub fn require(action: &str, steps: &[Step], folder: &str) -> Result<()> {
    if geteuid().is_root() {
        return Ok(());
    }
    let status = read_word("/proc/self/status").unwrap_or_default();
    let hex = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let held = hex.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok()).unwrap_or(0);
    let mut lacking = Vec::new();
    for (step, capability, name) in [
        (Step::Network, CAP_NET_ADMIN, "CAP_NET_ADMIN (for addresses and routes)"),
        (Step::Hostname, CAP_SYS_ADMIN, "CAP_SYS_ADMIN (for the hostname)"),
    ] {
        if steps.contains(&step) && held & (1 << capability) == 0 {
            lacking.push(name.to_owned());
        }
    }
    if [folder, "/run"].iter().all(|path| eaccess(*path, AccessFlags::W_OK).is_err()) {
        lacking.push(format!("permission to write to {folder}"));
    }
    if lacking.is_empty() {
        return Ok(());
    }
    Err(Error::failed(format!(
        "`agent {action}` needs root: this user lacks {}. Run it with sudo; `agent plan` needs no \
         root",
        join(lacking, ", ")
    )))
}
