//! What the commands that use an API share.

use std::io;
use std::time::{Duration, Instant};

use super::Context;
use crate::api::{Client, hetzner};
use crate::error::{Error, Result};

pub const API_TIMEOUT: Duration = Duration::from_secs(30);

/// A client for a command that only Hetzner can serve.
pub fn client(context: &Context, command: &str, deadline: Instant) -> Result<Client> {
    match context.provider()?.name {
        "hetzner" => {
            Client::require(&hetzner::SERVICE, context.settings.api.token_file.as_deref(), deadline)
        }
        other => Err(Error::usage(format!("`agent {command}` works on hetzner, not on {other}"))),
    }
}

/// Repeats `try_lock` until it gives a lock.
pub fn wait_for_lock<T>(
    deadline: Instant,
    try_lock: impl Fn() -> io::Result<Option<T>>,
) -> io::Result<T> {
    loop {
        match try_lock()? {
            Some(lock) => return Ok(lock),
            None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(20)),
            None => return Err(io::Error::other("another run is still at work; try again later")),
        }
    }
}
