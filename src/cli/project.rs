//! What the commands that use an API share.

use std::fs::{File, TryLockError};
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

/// Holds an exclusive lock until the file is dropped.
pub fn lock(file: File, deadline: Instant) -> io::Result<File> {
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) if Instant::now() >= deadline => {
                return Err(io::Error::other("another run is still at work; try again later"));
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}
