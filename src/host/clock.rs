use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

/// A clock that all processes share and that never jumps.
pub fn uptime() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map(Duration::from).unwrap_or_default()
}
