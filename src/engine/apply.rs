//! Bringing the host in line with the metadata: read, observe, plan, change, store.

use std::time::{Duration, Instant};

use super::change::change;
use super::kept::Kept;
use super::observe::observe;
use super::patience::Patience;
use super::{extras, facts, fail, lock, open_network};
use crate::config::Settings;
use crate::error::Result;
use crate::fetch::Fetched;
use crate::host::network::Network;
use crate::host::network::settling::SETTLING_INTERVAL;
use crate::host::{clock, syncs};
use crate::instance::Instance;
use crate::plan::network::{self, Interest, Observed};
use crate::plan::{self, Area, Change, Plan, Problem, Scope, Seen};
use crate::{store, waiting};

/// How long a listed NIC may take to be plugged in before it is reported.
pub const NIC_PATIENCE: Duration = Duration::from_secs(5);
/// A change can uncover the next, as when a link comes up without its routes.
const MAX_ROUNDS: usize = 5;

pub struct Engine {
    pub network: Network,
    /// The instance for which the network was last planned, and how the network was left.
    last: Option<(Instance, Observed)>,
    /// Only a run that goes on can wait for another program.
    patience: Option<Patience>,
}

pub struct Request<'a> {
    pub settings: &'a Settings,
    pub scope: Scope,
    pub deadline: Instant,
    /// Whether a change may be made now.
    pub allows: &'a dyn Fn(&Change) -> bool,
}

#[derive(Default)]
pub struct Outcome {
    /// The changes that were made, and the problems that remain.
    pub plan: Plan,
    /// Those of the problems that are with links, addresses and routes, if these were looked at.
    pub link_problems: Option<Vec<Problem>>,
    /// Whether the metadata differs from that of the last pass.
    pub follows_news: bool,
    /// The facts or the peers have changed.
    pub hooks_due: bool,
}

impl Engine {
    pub fn new(follows_events: bool) -> Result<Self> {
        Ok(Self {
            network: open_network()?.for_configuring(follows_events),
            last: None,
            patience: follows_events.then(Patience::default),
        })
    }

    /// Brings the host in line with `fetched`, or with newer metadata that another run has seen.
    pub fn apply(&mut self, fetched: &mut Fetched, request: &Request) -> Result<Outcome> {
        let Request { settings, scope, deadline, allows } = *request;
        let mut outcome = Outcome::default();
        let _lock = lock(deadline, &mut outcome.plan)?;

        let instance = read(fetched, settings);
        outcome.plan.append(Plan::for_flaws(&instance));
        outcome.follows_news = self.last.as_ref().is_some_and(|(last, _)| *last != instance);
        let areas = Scope { links: scope.links || outcome.follows_news, ..scope }.areas(settings);
        let mut kept = Kept::load(&areas, true, &mut outcome.plan);

        let batch = syncs::Batch::start();
        for area in areas {
            let mut rounds = Rounds::of(area);
            while let Some(done) = rounds.next() {
                let Some(mut seen) =
                    observe(area, &mut self.network, &instance, settings, &kept, done)
                else {
                    break;
                };
                self.defer_to_others(&mut seen, &instance, scope);
                let (plan, memory) = plan::area(&instance, settings, &seen, &kept.state.now);
                kept.store_ahead(&seen, &plan.changes, memory.before, done);
                let unmade = change(&mut self.network, &plan, allows, done);
                kept.note(&plan.changes, done, unmade.is_empty().then_some(memory.after));
                match seen {
                    Seen::Links(observed) => self.last = Some((instance.clone(), observed)),
                    Seen::Peers(file) => outcome.hooks_due |= store_peers(&file, done),
                    _ => {}
                }
                rounds.note(&unmade);
            }
            outcome.add(area, rounds.done);
        }

        kept.state.store(&mut outcome.plan);
        if let Err(error) = batch.finish() {
            fail(&mut outcome.plan, "sync the changed files to the disk", &error);
        }
        if scope.facts {
            outcome.hooks_due |= self.store_facts(&instance, fetched, &mut outcome.plan);
        }
        Ok(outcome)
    }

    fn defer_to_others(&mut self, seen: &mut Seen, instance: &Instance, scope: Scope) {
        let Seen::Links(observed) = seen else { return };
        observed.may_raise = scope.raises_links;
        let Some(patience) = &mut self.patience else { return };
        if scope.raises_links {
            *patience = Patience::default();
        }
        let held = network::held_by_others(instance, observed);
        observed.awaited = patience.awaited(observed, &held, Instant::now());
    }

    fn store_facts(&self, instance: &Instance, fetched: &Fetched, plan: &mut Plan) -> bool {
        let facts = match &self.last {
            Some((_, observed)) => facts::with_names(instance, observed),
            None => facts::of(instance),
        };
        let age = fetched.is_fresh.then(|| clock::uptime().saturating_sub(fetched.asked_at));
        store::facts::store(facts, instance, age)
            .inspect_err(|error| fail(plan, &format!("write the facts in {}", store::RUN), error))
            .unwrap_or(false)
    }

    pub fn interest(&self) -> Option<Interest> {
        self.last.as_ref().map(|(instance, _)| Interest::of(instance))
    }

    /// Whether a wanted NIC was missing, or not yet ready, at the last look.
    pub fn awaits_nic(&self, settings: &Settings) -> bool {
        self.last
            .as_ref()
            .is_some_and(|(instance, seen)| awaited_nics(instance, settings, seen) > 0)
    }

    pub fn has_settling_link(&self) -> bool {
        self.last.iter().flat_map(|(_, seen)| &seen.links).any(|link| link.settling)
    }

    /// When to look at the network again although no event comes, after a look at `then`.
    pub fn next_look(&self, then: Instant) -> Option<Instant> {
        let settled = self.has_settling_link().then(|| then + SETTLING_INTERVAL);
        settled.or_else(|| self.patience.as_ref()?.next_end(then))
    }

    /// Waits until one more of the awaited NICs is ready. Returns false if none is by `deadline`.
    pub fn wait_for_nic(&mut self, settings: &Settings, deadline: Instant) -> bool {
        let Some((instance, seen)) = &self.last else { return false };
        let before = awaited_nics(instance, settings, seen);
        let _wait = waiting::on("a NIC that the metadata lists");
        while before > 0 && Instant::now() + SETTLING_INTERVAL < deadline {
            waiting::sleep(SETTLING_INTERVAL);
            let now = self.network.observe(&Interest::of(instance), &store::addresses::load());
            if now.is_ok_and(|seen| awaited_nics(instance, settings, &seen) < before) {
                return true;
            }
        }
        false
    }
}

/// The newest documents that any run has seen, with what the API and the latest moves add.
fn read(fetched: &mut Fetched, settings: &Settings) -> Instance {
    store::metadata::exchange(fetched);
    let mut instance = fetched.instance.clone();
    extras::merge_stored(&mut instance, settings, true);
    instance
}

/// Returns whether they are news.
fn store_peers(hosts: &[u8], done: &mut Plan) -> bool {
    store::peer_hosts::store(&plan::peers::lines_after(hosts, &done.changes))
        .inspect_err(|error| fail(done, &format!("write the peers in {}", store::RUN), error))
        .unwrap_or(false)
}

fn awaited_nics(instance: &Instance, settings: &Settings, seen: &Observed) -> usize {
    let wanted = network::wanted_nics(instance, &settings.network, seen);
    wanted.iter().filter(|nic| network::link_of(nic, seen).is_none_or(|link| link.settling)).count()
}

impl Outcome {
    fn add(&mut self, area: Area, done: Plan) {
        if area == Area::Links {
            self.link_problems = Some(done.problems.clone());
        }
        self.plan.append(done);
    }
}

/// A file is planned once, and the network again until nothing more changes.
pub(super) struct Rounds {
    pub done: Plan,
    left: usize,
    changes_before: usize,
    has_retried: bool,
}

impl Rounds {
    pub fn of(area: Area) -> Self {
        let left = if area == Area::Links { MAX_ROUNDS } else { 1 };
        Self { done: Plan::default(), left, changes_before: 0, has_retried: false }
    }

    /// Where the next round reports, if there is one.
    pub fn next(&mut self) -> Option<&mut Plan> {
        self.left = self.left.checked_sub(1)?;
        self.changes_before = self.done.changes.len();
        // Only the last round's problems remain: a missing NIC may have come meanwhile.
        self.done.problems.clear();
        Some(&mut self.done)
    }

    pub fn note(&mut self, unmade: &[Change]) {
        // A change also fails when another program has just removed what it rests on.
        let is_worth_a_retry =
            !unmade.is_empty() && !std::mem::replace(&mut self.has_retried, true);
        if self.done.changes.len() == self.changes_before && !is_worth_a_retry {
            self.left = 0;
        }
    }
}
