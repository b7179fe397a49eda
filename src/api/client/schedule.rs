//! When to poll next, so that a whole fleet leaves half of its shared budget to others.
//!
//! Agents cannot talk to each other. Each one guesses how many share the budget, and polls as if
//! that many were to use half of it. The guess comes from the rate-limit headers or, better, from
//! a count of the servers: a budget that refills looks full for as long as use stays below 100%.
//!
//! Listing the peers may take many requests. Where that is wanted it gets half of the fleet's share
//! and a period of its own, so that it cannot hold up floating IPs and keys.

use std::time::Duration;

use super::wire::Budget;
use super::{Service, Usage};

const HOUR_SECS: f64 = 3600.0;
/// Short, since a server may be waiting for its floating IP.
const FIRST_SPREAD_SECS: f64 = 3.0;
const FIRST_RETRY_SECS: f64 = 5.0;
/// An interval below the default is deliberate, and holds until the headers show a fleet.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(600);
const POLLS_PER_COUNT: u32 = 8;
/// This share of the budget may be in use without being a sign of a fleet.
const QUIET: f64 = 0.05;
/// With more than this share in use, a fleet may be booting.
const CROWDED: f64 = 0.25;
/// Requests an hour, for an API that states no limit.
const ASSUMED_LIMIT: f64 = 3600.0;
/// The requests of a listing that is never cut short, and of one whose length is not known.
const SHORT_LISTING: u32 = 2;
const LONG_LISTING: u32 = 20;

pub struct Schedule {
    interval: Duration,
    random: fastrand::Rng,
    first_delay: Duration,
    /// The number of servers, and the polls made since it was asked for.
    servers: Option<u32>,
    polls_since_count: u32,
    polls: u32,
    failures: u32,
    /// The requests of the last whole poll, which the wait after it pays for.
    cost: u32,
    budget: Option<Budget>,
    /// The headers show all of the last hour's use, so what they showed earlier can be forgotten.
    sees_all_use: bool,
    /// The largest share of the budget that was seen in use.
    most_used: f64,
    latest: Usage,
    has_put_off: bool,
    lists_peers: bool,
    last_listing: Option<LastListing>,
    /// Those of the current poll.
    listing_requests: u32,
}

struct LastListing {
    cost: u32,
    peers: u32,
    /// The next one is due after this many periods.
    spread: f64,
    secs_since: f64,
}

impl Schedule {
    pub fn new(
        service: &Service,
        interval: Duration,
        lists_peers: bool,
        mut random: fastrand::Rng,
    ) -> Self {
        let spread = FIRST_SPREAD_SECS.min(interval.as_secs_f64());
        Self {
            interval,
            first_delay: Duration::from_secs_f64(spread * random.f64()),
            random,
            servers: None,
            polls_since_count: POLLS_PER_COUNT,
            polls: 0,
            failures: 0,
            cost: 1,
            budget: None,
            most_used: 0.0,
            latest: Usage::default(),
            has_put_off: false,
            sees_all_use: service.counts_last_hour,
            lists_peers,
            last_listing: None,
            listing_requests: 0,
        }
    }

    pub fn first_delay(&self) -> Duration {
        self.first_delay
    }

    /// Whether to leave the rest of this poll for the next. Only ever the first poll's, so that a
    /// budget which others keep low cannot hold anything up for good.
    pub fn should_put_off(&self, so_far: Usage) -> bool {
        // The dearer the early polls, the more of the fleet is still to come at a given share.
        let crowded = if self.lists_peers { CROWDED - QUIET } else { CROWDED };
        self.polls == 0 && so_far.budget.is_some_and(|budget| budget.share_used() > crowded)
    }

    /// Whether the coming poll is only to do what the last one left.
    pub fn has_put_off(&self) -> bool {
        self.has_put_off
    }

    pub fn should_count_servers(&self, so_far: Usage) -> bool {
        self.polls_since_count >= POLLS_PER_COUNT
            && so_far.budget.or(self.budget).is_some()
            && self.may_be_a_fleet(so_far)
            && !self.should_put_off(so_far)
            && (!self.has_put_off || self.lists_peers)
    }

    fn may_be_a_fleet(&self, so_far: Usage) -> bool {
        let used = self.most_used.max(so_far.budget.map_or(0.0, Budget::share_used));
        self.interval >= DEFAULT_INTERVAL || used > QUIET
    }

    /// Whether this poll is to list the peers.
    pub fn are_peers_due(&self) -> bool {
        let Some(last) = &self.last_listing else { return true };
        let limit = self.budget.map_or(ASSUMED_LIMIT, |budget| f64::from(budget.limit));
        let guess = self.servers.map_or(self.sign_of_fleet() * limit / 2.0, f64::from);
        let requests = guess.max(f64::from(last.peers) + 1.0) * f64::from(last.cost);
        let period = 4.0 * requests / limit * HOUR_SECS;
        !self.may_be_a_fleet(self.latest) || last.secs_since >= period * last.spread
    }

    /// For [`super::Client::ration`]. A server that joins a fleet lists its peers at once, but not
    /// all of a fleet that boots together can.
    pub fn listing_ration(&self) -> Option<(u32, f64)> {
        self.last_listing.is_none().then_some((SHORT_LISTING, 2.0 * QUIET))
    }

    /// `peers` is how many were found, if the listing came to its end.
    pub fn record_listing(&mut self, requests: u32, peers: Option<u32>, usage: Usage) {
        self.listing_requests = requests;
        let (chance, last) = (self.random.f64(), self.last_listing.as_ref());
        let (cost, peers, spread) = match peers {
            Some(peers) => (requests, peers, 1.0 + chance),
            // Next to nothing was spent, so the next poll may try again.
            None if requests <= 1 && usage.pages.is_none() => return,
            None => {
                let known = usage.pages.or(last.map(|last| last.cost));
                let cost = known.or(usage.was_rationed.then_some(LONG_LISTING)).unwrap_or(0);
                (cost.max(requests), last.map_or(0, |last| last.peers), 0.25 + 1.75 * chance)
            }
        };
        self.last_listing = Some(LastListing { cost, peers, spread, secs_since: 0.0 });
    }

    pub fn record_count(&mut self, servers: Option<u32>) {
        (self.servers, self.polls_since_count) = (servers, 0);
    }

    pub fn record_poll(&mut self, usage: Usage, has_put_off: bool) {
        self.polls = self.polls.saturating_add(1);
        self.polls_since_count = self.polls_since_count.saturating_add(1);
        let cost = usage.requests.saturating_sub(self.listing_requests).max(1);
        (self.failures, self.cost, self.has_put_off) = (0, cost, has_put_off);
        self.note(usage);
    }

    pub fn record_failure(&mut self, usage: Usage) {
        (self.failures, self.has_put_off) = (self.failures.saturating_add(1), false);
        self.note(usage);
    }

    pub fn next_delay(&mut self) -> Duration {
        let chance = self.random.f64();
        let interval = self.interval.as_secs_f64() * (0.9 + 0.2 * chance);
        // The wide spread pulls apart a fleet that started together.
        let fair = self.fair_period_secs() * (1.0 + chance);
        let usual = match self.budget.map_or(0.0, Budget::share_used) - 0.5 {
            // Up to three times slower as others eat into the second half of the budget.
            excess if excess > 0.0 => {
                let floor = DEFAULT_INTERVAL.as_secs_f64() * (0.9 + 0.2 * chance);
                interval.max(fair).max(floor) * (1.0 + 4.0 * excess)
            }
            _ => interval.max(fair),
        };
        let backoff = FIRST_RETRY_SECS * f64::from(1 << self.failures.min(16)) * (0.5 + chance);
        let secs = match self.latest {
            Usage { retry_after: Some(asked), .. } if self.failures > 0 => {
                asked.as_secs_f64().min(HOUR_SECS) + backoff.min(usual)
            }
            // A server that booted into a spent budget may be waiting for its floating IP.
            Usage { budget: Some(Budget { remaining: 0, .. }), .. } if self.polls == 0 => {
                backoff.min(usual)
            }
            // A request that the API did not count is free to repeat.
            Usage { budget: None, .. } if self.failures > 0 => backoff.max(fair).min(usual),
            Usage { budget: Some(budget), .. } if self.has_put_off => {
                let spread = if self.lists_peers { 5.0 } else { 2.0 };
                (spread * HOUR_SECS * budget.share_used()).min(HOUR_SECS) * chance
            }
            _ => usual,
        };
        // An outage does not count, or all listings would be due at its end.
        if let Some(last) = self.last_listing.as_mut().filter(|_| self.failures == 0) {
            last.secs_since += secs;
        }
        Duration::from_secs_f64(secs)
    }

    fn note(&mut self, usage: Usage) {
        (self.latest, self.budget) = (usage, usage.budget.or(self.budget));
        self.listing_requests = 0;
        if let Some(used) = usage.budget.map(Budget::share_used) {
            self.most_used = if self.sees_all_use { used } else { self.most_used.max(used) };
        }
    }

    /// From 0 to 1, for when there is no count.
    fn sign_of_fleet(&self) -> f64 {
        ((self.most_used - QUIET) / QUIET).clamp(0.0, 1.0)
    }

    /// The period at which all who share the budget would use half of it.
    fn fair_period_secs(&self) -> f64 {
        let Some(budget) = self.budget else { return 0.0 };
        let hours = match self.servers {
            Some(servers) => {
                let requests = f64::from(servers) * f64::from(self.cost);
                let parts = if self.lists_peers { 4.0 } else { 2.0 };
                (parts * requests / f64::from(budget.limit)).min(24.0)
            }
            // Any sign of a fleet soon means an hour, in which even a large one cannot do harm.
            None => self.sign_of_fleet(),
        };
        hours * HOUR_SECS
    }
}
