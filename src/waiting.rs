//! Saying what a command waits for, once that has taken two seconds.
//!
//! A timer's thread would slow every quick run. So whatever blocks does so in [`slice`]s.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(2);

static IS_QUIET: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Each wait that is under way, the innermost last, with when to speak of it.
    static WAITS: RefCell<Vec<(String, Option<Instant>)>> = const { RefCell::new(Vec::new()) };
}

/// The wait ends when this is dropped.
#[must_use]
pub struct Wait(());

/// For the daemon, for which no one waits.
pub fn keep_quiet() {
    IS_QUIET.store(true, Ordering::Relaxed);
}

/// `what` completes "waiting for".
pub fn on(what: impl Into<String>) -> Wait {
    let due = (!IS_QUIET.load(Ordering::Relaxed)).then(|| Instant::now() + PATIENCE);
    WAITS.with_borrow_mut(|waits| waits.push((what.into(), due)));
    Wait(())
}

/// Speaks if that is due, and returns how much of `limit` may pass before the next call.
pub fn slice(limit: Duration) -> Duration {
    WAITS.with_borrow_mut(|waits| {
        // The outermost wait is the one that the user asked for, and the others are its steps.
        let Some((what, due)) = waits.first_mut() else { return limit };
        let left = due.map(|due| due.saturating_duration_since(Instant::now()));
        match left {
            Some(left) if left > Duration::from_millis(1) => return limit.min(left),
            Some(_) => log::info!("waiting for {what}"),
            None => {}
        }
        *due = None;
        limit
    })
}

pub fn sleep(mut time: Duration) {
    while !time.is_zero() {
        let part = slice(time);
        std::thread::sleep(part);
        time -= part;
    }
}

/// For a call that cannot be sliced, and beside which a thread costs nothing.
pub fn during<T>(what: impl Into<String>, call: impl FnOnce() -> T) -> T {
    let _wait = on(what);
    let first = WAITS.with_borrow(|waits| waits.first().cloned());
    let Some((what, Some(due))) = first else { return call() };
    let has_ended = Arc::new(AtomicBool::new(false));
    let seen = Arc::clone(&has_ended);
    let timer = std::thread::Builder::new().spawn(move || {
        while !seen.load(Ordering::SeqCst) {
            let Some(left) = due.checked_duration_since(Instant::now()) else {
                log::info!("waiting for {what}");
                return true;
            };
            std::thread::park_timeout(left);
        }
        false
    });
    let outcome = call();
    has_ended.store(true, Ordering::SeqCst);
    if timer.is_ok_and(|timer| {
        timer.thread().unpark();
        timer.join().unwrap_or(false)
    }) {
        WAITS.with_borrow_mut(|waits| waits.iter_mut().for_each(|(_, due)| *due = None));
    }
    outcome
}

impl Drop for Wait {
    fn drop(&mut self) {
        WAITS.with_borrow_mut(Vec::pop);
    }
}
