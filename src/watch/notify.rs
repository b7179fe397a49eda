//! Telling systemd how the daemon is. Outside a unit, all of this does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;

use crate::text::printable;

pub fn ready(status: &str) {
    sd_notify::notify(&[NotifyState::Ready, NotifyState::Status(&printable(status))]).ok();
}

pub fn status(status: &str) {
    sd_notify::notify(&[NotifyState::Status(&printable(status))]).ok();
}

pub fn stopping() {
    sd_notify::notify(&[NotifyState::Stopping]).ok();
}

pub struct Watchdog {
    period: Option<Duration>,
    due: Instant,
}

impl Watchdog {
    pub fn new() -> Self {
        Self { period: sd_notify::watchdog_enabled().map(|limit| limit / 3), due: Instant::now() }
    }

    /// Returns when to call again.
    pub fn feed(&mut self) -> Option<Instant> {
        let period = self.period?;
        if self.due <= Instant::now() {
            sd_notify::notify(&[NotifyState::Watchdog]).ok();
            self.due = Instant::now() + period;
        }
        Some(self.due)
    }
}
