//! What another program put on a NIC is first that program's to put back. ifupdown, for one, gives
//! up on a stanza whose address is there already. The clock is the caller's.

use std::time::{Duration, Instant};

use ipnet::IpNet;

use crate::plan::network::Observed;

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Patience {
    /// A link and an address or a destination that another program has had there, and since when
    /// that program could have put it back.
    things: Vec<((u32, IpNet), Option<Instant>)>,
}

impl Patience {
    /// `held` is what others have now. Returns what they have had, and still get time for.
    pub fn awaited(
        &mut self,
        observed: &Observed,
        held: &[(u32, IpNet)],
        now: Instant,
    ) -> Vec<(u32, IpNet)> {
        self.things.retain(|(thing, _)| observed.link(thing.0).is_some() && !held.contains(thing));
        for ((link, _), since) in &mut self.things {
            // The time runs only once the link is up, however long the pause before that.
            let is_ready = observed.link(*link).is_some_and(|link| link.up && !link.settling);
            *since = is_ready.then(|| since.unwrap_or(now));
        }
        let is_awaited = |since: Option<Instant>| since.is_none_or(|since| now < since + PATIENCE);
        let awaited = self.things.iter().filter(|(_, since)| is_awaited(*since));
        let awaited = awaited.map(|(thing, _)| *thing).collect();
        self.things.extend(held.iter().map(|thing| (*thing, None)));
        awaited
    }

    /// When the next wait ends, of those that had not at `then`.
    pub fn next_end(&self, then: Instant) -> Option<Instant> {
        let ends = self.things.iter().filter_map(|(_, since)| Some((*since)? + PATIENCE));
        ends.filter(|end| *end > then).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::network::Link;

    #[test]
    fn waits_from_when_the_link_is_up_and_again_after_each_time_it_was_down() {
        let thing = (0, "10.1.1.2/32".parse().unwrap());
        let (mut patience, start) = (Patience::default(), Instant::now());
        for (second, up, is_held, is_awaited) in [
            (0, true, true, false),
            (1, false, false, true),
            (60, true, false, true),
            (64, true, false, true),
            (65, true, false, false),
            (70, false, false, true),
            (80, true, false, true),
            (81, true, true, false),
        ] {
            let observed =
                Observed { links: vec![Link { up, ..Link::default() }], ..Observed::default() };
            let held = Vec::from_iter(is_held.then_some(thing));
            let awaited = patience.awaited(&observed, &held, start + Duration::from_secs(second));
            assert_eq!(awaited == [thing], is_awaited, "second {second}");
        }
    }
}
