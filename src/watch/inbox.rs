//! What wakes the loop besides the kernel: signals, and jobs that have finished.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use nix::poll::{PollFd, PollFlags, ppoll};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::engine::Reader;
use crate::engine::account::Account;
use crate::error::Result;
use crate::fetch::Fetched;

pub enum Message {
    Fetched { generation: u32, reader: Reader, outcome: Result<Box<Fetched>> },
    Polled { generation: u32, account: Box<Account>, outcome: Result<()> },
    HooksDone,
}

pub struct Inbox {
    bell: UnixStream,
    slot: Arc<Slot>,
    stop: Arc<AtomicBool>,
    reload: Arc<AtomicBool>,
}

struct Slot {
    messages: Mutex<Vec<Message>>,
    ringer: UnixStream,
}

impl Inbox {
    pub fn open() -> io::Result<Self> {
        let (bell, ringer) = UnixStream::pair()?;
        bell.set_nonblocking(true)?;
        ringer.set_nonblocking(true)?;
        let (stop, reload) = (Arc::default(), Arc::default());
        for (signal, flag) in [(SIGTERM, &stop), (SIGINT, &stop), (SIGHUP, &reload)] {
            signal_hook::flag::register(signal, Arc::clone(flag))?;
            signal_hook::low_level::pipe::register(signal, ringer.try_clone()?)?;
        }
        Ok(Self { bell, slot: Arc::new(Slot { messages: Mutex::default(), ringer }), stop, reload })
    }

    pub fn must_stop(&self) -> bool {
        self.stop.load(Ordering::SeqCst)
    }

    pub fn take_reload(&self) -> bool {
        self.reload.swap(false, Ordering::SeqCst)
    }

    pub fn next(&self) -> Option<Message> {
        self.slot.messages.lock().unwrap_or_else(PoisonError::into_inner).pop()
    }

    /// Runs `job` on a thread or, on a machine that has none left to give, at once.
    pub fn spawn(&self, job: Box<dyn FnOnce() -> Message + Send>) {
        let (slot, job) = (Arc::clone(&self.slot), Arc::new(Mutex::new(Some(job))));
        let run = move || {
            if let Some(job) = job.lock().ok().and_then(|mut job| job.take()) {
                let message = job();
                slot.messages.lock().unwrap_or_else(PoisonError::into_inner).push(message);
                (&slot.ringer).write_all(&[0]).ok();
            }
        };
        if std::thread::Builder::new().spawn(run.clone()).is_err() {
            run();
        }
    }

    /// Sleeps until there is a message, a signal or something to read from `other`, or until `until`.
    pub fn wait(&self, other: &impl AsFd, until: Option<Instant>) {
        let mut sources =
            [self.bell.as_fd(), other.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let timeout = until.map(|until| until.saturating_duration_since(Instant::now()).into());
        ppoll(&mut sources, timeout, None).ok();
        while (&self.bell).read(&mut [0; 64]).is_ok_and(|count| count == 64) {}
    }
}
