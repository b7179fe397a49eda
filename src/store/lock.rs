//! Locks that all runs of the agent share.

use std::fmt;
use std::fs::{self, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::time::{Duration, Instant};

use super::File;
use crate::host::files;
use crate::waiting;

/// Of whoever changes the host.
pub const HOST: Lock = Lock(super::HOST_LOCK);
/// Of whoever runs the hooks.
pub const HOOKS: Lock = Lock(super::HOOKS_LOCK);
/// Of whoever moves an address to or from this server.
pub const CLAIM: Lock = Lock(super::CLAIM_LOCK);

pub struct Lock(pub(super) File);

/// Until it is dropped, or the process ends in any way.
pub struct Held(#[expect(dead_code, reason = "held for its lock")] fs::File);

impl Lock {
    /// `None` while another run holds it.
    pub fn try_take(&self) -> io::Result<Option<Held>> {
        try_hold(self.open()?)
    }

    /// Fails with `TimedOut` if another run still holds it at `deadline`.
    pub fn take(&self, deadline: Instant) -> io::Result<Held> {
        hold(&|| self.open(), deadline)
    }

    fn open(&self) -> io::Result<fs::File> {
        files::create_folder(self.0.folder)?;
        // Whoever can open a file can lock it, so no other user may.
        fs::File::options().append(true).create(true).mode(self.0.mode).open(self.0.path())
    }
}

/// Waits for the lock on whatever `open` gives.
pub(super) fn hold(open: &dyn Fn() -> io::Result<fs::File>, deadline: Instant) -> io::Result<Held> {
    let (mut pause, _wait) = (Duration::from_micros(200), waiting::on("another run of the agent"));
    loop {
        match try_hold(open()?)? {
            Some(held) => return Ok(held),
            None if Instant::now() < deadline => waiting::sleep(pause),
            None => {
                let cause = "another run is still at work; try again later";
                return Err(io::Error::new(ErrorKind::TimedOut, cause));
            }
        }
        pause = (pause * 2).min(Duration::from_millis(10));
    }
}

fn try_hold(file: fs::File) -> io::Result<Option<Held>> {
    match file.try_lock() {
        Ok(()) => Ok(Some(Held(file))),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
