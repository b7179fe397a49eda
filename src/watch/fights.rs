//! Backing off when another program keeps undoing a change. The clock is the caller's.

use std::time::{Duration, Instant};

use crate::plan::Change;

/// So many repairs of one thing in a row are taken for bad luck.
const BURST: u32 = 20;
/// Each repair is forgiven after this long.
const FORGIVENESS: Duration = Duration::from_secs(5);
const PAUSES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// A repair that lasts this long ends the fight.
const PEACE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Fights {
    repairs: Vec<Repair>,
}

struct Repair {
    /// The change as it reads.
    text: String,
    /// A NIC that is plugged in again has its old name but a new index, and starts afresh.
    link: Option<u32>,
    /// What is fought over: a NIC, or else a kind of setting.
    ground: String,
    last_made: Instant,
    forgiven_at: Instant,
    /// Zero until it is a fight.
    pause: Duration,
    /// The loop has been woken for the end of this pause.
    has_woken: bool,
}

impl Fights {
    pub fn allows(&self, change: &Change, now: Instant) -> bool {
        !self
            .repairs
            .iter()
            .any(|repair| now < repair.last_made + repair.pause && repair.is(change))
    }

    /// Notes a change that was made, and returns whether it is part of a fight. One that follows news
    /// from the cloud is no repair.
    pub fn count(&mut self, change: &Change, follows_news: bool, now: Instant) -> bool {
        self.repairs.retain(|repair| !repair.is_over(now));
        let Some(repair) = self.repairs.iter_mut().find(|repair| repair.is(change)) else {
            let ground = change.device().map_or(change.topic().1, |device| &device.name).to_owned();
            let (last_made, forgiven_at) = (now, now + FORGIVENESS);
            self.repairs.push(Repair {
                text: change.to_string(),
                link: change.device().map(|device| device.index),
                ground,
                last_made,
                forgiven_at,
                pause: Duration::ZERO,
                has_woken: false,
            });
            return false;
        };
        if !follows_news {
            (repair.last_made, repair.has_woken) = (now, false);
            repair.forgiven_at = repair.forgiven_at.max(now) + FORGIVENESS;
            if !repair.pause.is_zero() || repair.forgiven_at > now + FORGIVENESS * BURST {
                repair.pause = (repair.pause * 2).clamp(PAUSES.0, PAUSES.1);
            }
        }
        !repair.pause.is_zero()
    }

    /// When the next pause ends.
    pub fn next_due(&self) -> Option<Instant> {
        self.repairs.iter().filter_map(Repair::due).min()
    }

    /// Whether a pause has ended since the last call.
    pub fn take_due(&mut self, now: Instant) -> bool {
        let ended =
            self.repairs.iter_mut().filter(|repair| repair.due().is_some_and(|due| due <= now));
        ended.map(|repair| repair.has_woken = true).count() > 0
    }

    /// One message for each thing that is fought over.
    pub fn messages(&self, now: Instant) -> Vec<String> {
        let fights: Vec<_> =
            self.repairs.iter().filter(|r| !r.pause.is_zero() && !r.is_over(now)).collect();
        let is_first = |(n, fight): &(usize, &&Repair)| {
            fights[..*n].iter().all(|other| other.ground != fight.ground)
        };
        let message = |(_, fight): (usize, &&Repair)| {
            format!(
                "fighting with another program over {}: it keeps undoing `{}`, so the agent backs \
                 off. Stop that program, or turn this off in the settings (for a NIC, with \
                 network.ignore)",
                fight.ground,
                crate::text::join(fight.text.split_whitespace(), " ")
            )
        };
        fights.iter().enumerate().filter(is_first).map(message).collect()
    }
}

impl Repair {
    fn is(&self, change: &Change) -> bool {
        self.link == change.device().map(|device| device.index) && self.text == change.to_string()
    }

    fn due(&self) -> Option<Instant> {
        (!self.pause.is_zero() && !self.has_woken).then(|| self.last_made + self.pause)
    }

    fn is_over(&self, now: Instant) -> bool {
        now >= if self.pause.is_zero() { self.forgiven_at } else { self.last_made + PEACE }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn change(name: &str) -> Change {
        Change::HostnameFile { to: name.into() }
    }

    #[test]
    fn backs_off_from_one_thing_until_there_is_peace() {
        let (mut fights, start) = (Fights::default(), Instant::now());
        let mut repairs = 0;
        for tick in 0..6000 {
            let now = start + Duration::from_millis(10 * tick);
            if fights.allows(&change("a"), now) {
                fights.count(&change("a"), false, now);
                repairs += 1;
            }
        }
        // The burst, the one that shows a fight, and then one after 1, 2, 4, 8 and 16 s.
        assert_eq!(repairs, BURST + 6);
        let end = start + Duration::from_secs(60);
        assert!(fights.allows(&change("b"), end));
        assert_eq!(fights.messages(end).len(), 1);
        assert!(fights.messages(end + PEACE).is_empty());
    }

    #[test]
    fn slow_drift_and_news_are_no_fight() {
        let (mut fights, start) = (Fights::default(), Instant::now());
        for tick in 0..100 {
            assert!(!fights.count(&change("slow"), false, start + FORGIVENESS * tick));
        }
        for _ in 0..100 {
            assert!(!fights.count(&change("news"), true, start));
        }
    }
}
