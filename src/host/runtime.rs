//! The agent's folder under /run: what lasts until the next boot, and the locks.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use nix::time::{ClockId, clock_gettime};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::files;

pub const FOLDER: &str = "/run/metadata-agent";

/// Held until dropped, or until the process ends in any way.
pub struct Lock(#[expect(dead_code, reason = "held for its lock")] File);

pub fn path(name: &str) -> PathBuf {
    Path::new(FOLDER).join(name)
}

/// `None` for a file that is missing or damaged. Everything here can be made again.
pub fn load<T: DeserializeOwned>(name: &str) -> Option<T> {
    serde_json::from_slice(&fs::read(path(name)).ok()?).ok()
}

pub fn store(name: &str, value: &impl Serialize) -> io::Result<()> {
    write(name, &serde_json::to_vec(value)?)
}

/// Leaves a file alone if it has these bytes already.
pub fn write(name: &str, bytes: &[u8]) -> io::Result<()> {
    if fs::read(path(name)).is_ok_and(|old| old == bytes) {
        return Ok(());
    }
    files::create_folder(FOLDER)?;
    files::replace_with_mode(path(name), bytes, 0o644)
}

/// `None` for a file that is missing, or that a clock which has since gone back put in the future.
pub fn age(name: &str) -> Option<Duration> {
    fs::metadata(path(name)).ok()?.modified().ok()?.elapsed().ok()
}

pub fn set_age(name: &str, age: Duration) -> io::Result<()> {
    let then = SystemTime::now().checked_sub(age).unwrap_or(SystemTime::UNIX_EPOCH);
    File::open(path(name))?.set_modified(then)
}

/// A clock that all processes share and that never jumps.
pub fn uptime() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map(Duration::from).unwrap_or_default()
}

/// The lock of whoever changes the host.
pub fn lock(deadline: Instant) -> io::Result<Lock> {
    let mut pause = Duration::from_micros(200);
    loop {
        match try_lock("lock")? {
            Some(lock) => return Ok(lock),
            None if Instant::now() >= deadline => return Err(ErrorKind::TimedOut.into()),
            None => std::thread::sleep(pause),
        }
        pause = (pause * 2).min(Duration::from_millis(10));
    }
}

pub fn try_lock(name: &str) -> io::Result<Option<Lock>> {
    files::create_folder(FOLDER)?;
    // Whoever can open a file can lock it, so no other user may.
    let file = File::options().append(true).create(true).mode(0o600).open(path(name))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(Lock(file))),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error),
    }
}
