//! When to fetch. The clock and the dice are the caller's.

use std::time::{Duration, Instant};

/// At boot the service is out of reach until a lease arrives, and every moment after that counts.
const BOOT_PERIOD: Duration = Duration::from_secs(25);
const BOOT_PAUSES: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));
/// For so long, failing to get a first answer is normal.
const EARLY_PERIOD: Duration = Duration::from_secs(2);
/// After a NIC was plugged in or out, the metadata is about to change.
const HURRY_PERIOD: Duration = Duration::from_secs(10);
const HURRY_PAUSE: Duration = Duration::from_millis(500);
const MAX_BACKOFF: Duration = Duration::from_secs(30);

pub struct Schedule {
    interval: Duration,
    started: Instant,
    next_fetch: Instant,
    hurry_until: Instant,
    /// A NIC came or went during the fetch that is under way.
    is_outdated: bool,
    failures: u32,
    has_succeeded: bool,
}

impl Schedule {
    pub fn new(interval: Duration, now: Instant) -> Self {
        Self {
            interval,
            started: now,
            next_fetch: now,
            hurry_until: now,
            is_outdated: false,
            failures: 0,
            has_succeeded: false,
        }
    }

    pub fn next_fetch(&self) -> Instant {
        self.next_fetch
    }

    pub fn is_early(&self, now: Instant) -> bool {
        !self.has_succeeded && now < self.started + EARLY_PERIOD
    }

    pub fn hurry(&mut self, now: Instant) {
        self.is_outdated = self.next_fetch < now;
        self.next_fetch = self.next_fetch.min(now);
        self.hurry_until = now + HURRY_PERIOD;
    }

    /// `luck`, from 0 to 1, spreads a fleet's requests by a tenth either way.
    pub fn note_fetch(&mut self, succeeded: bool, now: Instant, luck: f64) {
        self.has_succeeded |= succeeded;
        self.failures = if succeeded { 0 } else { self.failures.saturating_add(1) };
        let growth = 1 << self.failures.saturating_sub(1).min(4);
        let mut pause = if !self.has_succeeded && now < self.started + BOOT_PERIOD {
            (BOOT_PAUSES.0 * growth).min(BOOT_PAUSES.1)
        } else {
            (self.interval * growth).min(self.interval.max(MAX_BACKOFF))
        };
        if std::mem::take(&mut self.is_outdated) {
            pause = Duration::ZERO;
        } else if now < self.hurry_until {
            pause = pause.min(HURRY_PAUSE);
        }
        self.next_fetch = now + pause.mul_f64(0.9 + 0.2 * luck);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pauses(schedule: &mut Schedule, outcomes: &[bool]) -> Vec<u128> {
        let pause = |succeeded: &bool| {
            let now = schedule.next_fetch();
            schedule.note_fetch(*succeeded, now, 0.5);
            (schedule.next_fetch() - now + Duration::from_micros(1)).as_millis()
        };
        outcomes.iter().map(pause).collect()
    }

    #[test]
    fn is_quick_at_boot_and_backs_off_in_an_outage() {
        let mut schedule = Schedule::new(Duration::from_secs(5), Instant::now());
        assert_eq!(pauses(&mut schedule, &[false; 6]), [100, 200, 400, 800, 1000, 1000]);
        assert_eq!(pauses(&mut schedule, &[true]), [5000]);
        assert_eq!(pauses(&mut schedule, &[false; 5]), [5000, 10_000, 20_000, 30_000, 30_000]);
        assert_eq!(pauses(&mut schedule, &[true]), [5000]);
    }

    #[test]
    fn a_plugged_nic_brings_a_few_quick_fetches() {
        let now = Instant::now();
        let mut schedule = Schedule::new(Duration::from_secs(5), now);
        schedule.note_fetch(true, now, 0.5);
        schedule.hurry(now);
        assert_eq!(schedule.next_fetch(), now);
        let pauses = pauses(&mut schedule, &[true; 22]);
        assert_eq!((pauses[0], pauses[18], pauses[21]), (500, 500, 5000));
    }
}
