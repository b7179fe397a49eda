//! Telling systemd how the daemon is, as in sd_notify(3). Outside a unit, all of this does nothing.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};
use std::{env, io};

use crate::text::printable;

pub fn ready(status: &str) {
    send(&format!("READY=1\nSTATUS={}\n", printable(status))).ok();
}

pub fn status(status: &str) {
    send(&format!("STATUS={}\n", printable(status))).ok();
}

pub fn stopping() {
    send("STOPPING=1\n").ok();
}

fn send(message: &str) -> io::Result<usize> {
    let name = env::var_os("NOTIFY_SOCKET").ok_or(io::ErrorKind::NotFound)?;
    let address = match name.as_encoded_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(name)?,
    };
    UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address)
}

pub struct Watchdog {
    period: Option<Duration>,
    due: Instant,
}

impl Watchdog {
    pub fn new() -> Self {
        let number = |name| env::var(name).ok()?.parse::<u64>().ok();
        let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
        let limit = number("WATCHDOG_USEC").filter(|limit| is_ours && *limit > 0);
        Self { period: limit.map(|limit| Duration::from_micros(limit) / 3), due: Instant::now() }
    }

    /// Returns when to call again.
    pub fn feed(&mut self) -> Option<Instant> {
        let period = self.period?;
        if self.due <= Instant::now() {
            send("WATCHDOG=1\n").ok();
            self.due = Instant::now() + period;
        }
        Some(self.due)
    }
}
