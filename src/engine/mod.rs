//! Joins fetching, planning and the host into what the commands do.

pub mod account;
pub mod boot;
pub mod claim;
mod context;
pub mod extras;
pub mod facts;
pub mod hooks;
pub mod image;
mod pass;
pub mod peers;
pub mod project;
mod reader;
pub mod revert;
pub mod rotate;
pub mod user_data;

use std::io::ErrorKind;
use std::time::{Duration, Instant};

pub use context::{APPLY_TIMEOUT, Context, READ_TIMEOUT};
pub use pass::Scope;
pub use reader::{Needs, Reader};

use crate::config::Settings;
use crate::error::{Error, Result};
use crate::facts::Facts;
use crate::fetch::Fetched;
use crate::host::network::Network;
use crate::host::network::settling::SETTLING_INTERVAL;
use crate::host::{explain, privileges};
use crate::instance::{Instance, Mac};
use crate::plan::network::{self, Interest, Observed};
use crate::plan::{Change, Plan, Problem, Severity, Step};
use crate::store::{self, lock};
use pass::Pass;

/// How long a listed NIC may take to be plugged in before it is reported.
pub const NIC_PATIENCE: Duration = Duration::from_secs(5);
const MIN_LOCK_PATIENCE: Duration = Duration::from_secs(2);

pub struct Engine {
    pub network: Network,
    /// The instance for which the network was last planned, and how the network was left.
    last: Option<(Instance, Observed)>,
}

pub struct Request<'a> {
    pub settings: &'a Settings,
    pub scope: Scope,
    pub deadline: Instant,
    /// Whether a change may be made now.
    pub allows: &'a dyn Fn(&Change) -> bool,
}

pub struct Outcome {
    /// The changes that were made, and the problems that remain.
    pub plan: Plan,
    /// Whether links, addresses and routes were looked at.
    pub covers_links: bool,
    /// Those of the problems that were found there.
    pub link_problems: Vec<Problem>,
    /// Whether the metadata differs from that of the last pass.
    pub follows_news: bool,
    pub facts_changed: bool,
}

impl Engine {
    pub fn new(follows_events: bool) -> Result<Self> {
        Ok(Self {
            network: Network::open_to_configure(follows_events).map_err(no_netlink)?,
            last: None,
        })
    }

    /// Brings the host in line with `fetched`, or with newer metadata that another run has seen.
    pub fn apply(&mut self, fetched: &mut Fetched, request: &Request) -> Result<Outcome> {
        let mut plan = Plan::default();
        let _lock = lock(request.deadline, &mut plan)?;
        store::metadata::exchange(fetched);
        let mut instance = fetched.instance.clone();
        extras::merge_stored(&mut instance, request.settings, true);

        let mut scope = request.scope;
        let follows_news = self.last.as_ref().is_some_and(|(planned, _)| *planned != instance);
        scope.links |= follows_news;
        let mut pass = Pass::applying(&mut self.network, request.allows);
        if let Some(observed) = pass.run(&instance, request.settings, scope) {
            self.last = Some((instance.clone(), observed));
        }
        let link_problems = std::mem::take(&mut pass.link_problems);
        plan.append(pass.finish());

        let mut facts_changed = false;
        if scope.facts {
            let facts = match &self.last {
                Some((_, observed)) => facts_with(&instance, observed),
                None => facts_of(&instance),
            };
            match store::facts::store(
                facts,
                &instance,
                fetched
                    .is_fresh
                    .then(|| crate::host::clock::uptime().saturating_sub(fetched.asked_at)),
            ) {
                Ok(changed) => facts_changed = changed,
                Err(error) => {
                    let message =
                        format!("cannot write the facts in {}: {}", store::RUN, explain(&error));
                    plan.report(Severity::Failure, message);
                }
            }
        }
        Ok(Outcome { plan, covers_links: scope.links, link_problems, follows_news, facts_changed })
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

    /// Waits until one more of the awaited NICs is ready. Returns false if none is by `deadline`.
    pub fn wait_for_nic(&mut self, settings: &Settings, deadline: Instant) -> bool {
        let Some((instance, seen)) = &self.last else { return false };
        let before = awaited_nics(instance, settings, seen);
        while before > 0 && Instant::now() + SETTLING_INTERVAL < deadline {
            std::thread::sleep(SETTLING_INTERVAL);
            let now = self.network.observe(&Interest::of(instance), &store::addresses::load());
            if now.is_ok_and(|seen| awaited_nics(instance, settings, &seen) < before) {
                return true;
            }
        }
        false
    }
}

fn awaited_nics(instance: &Instance, settings: &Settings, seen: &Observed) -> usize {
    let wanted = network::wanted_nics(instance, &settings.network, seen);
    wanted.iter().filter(|nic| network::link_of(nic, seen).is_none_or(|link| link.settling)).count()
}

/// What `apply` would change, and the network as it is.
pub fn preview(instance: &Instance, settings: &Settings, scope: Scope) -> Result<(Plan, Observed)> {
    let mut network = Network::open().map_err(no_netlink)?;
    let mut pass = Pass::previewing(&mut network);
    let observed = pass.run(instance, settings, scope).unwrap_or_default();
    Ok((pass.finish(), observed))
}

/// The facts, with the names that the NICs have now.
pub fn facts_of(instance: &Instance) -> Facts {
    let macs: Vec<Mac> = instance.private_nics().iter().filter_map(|(nic, _)| nic.mac()).collect();
    facts_with(instance, &links_with(&macs))
}

/// Without netlink, no NIC has a name.
pub fn links_with(macs: &[Mac]) -> Observed {
    if macs.is_empty() {
        return Observed::default();
    }
    Network::open().and_then(|mut network| network.links_with(macs)).unwrap_or_default()
}

fn facts_with(instance: &Instance, observed: &Observed) -> Facts {
    Facts::new(instance, &|mac| Some(observed.link_with(mac)?.device.name.clone()))
}

/// Says what this user lacks for these steps, before anything is tried.
pub fn require_root(command: &str, steps: &[Step]) -> Result<()> {
    privileges::require(command, steps, store::RUN)
}

/// Where no lock can be made, no other run can make one either, and the steps still matter.
fn lock(deadline: Instant, plan: &mut Plan) -> Result<Option<lock::Held>> {
    match lock::HOST.take(deadline.max(Instant::now() + MIN_LOCK_PATIENCE)) {
        Ok(lock) => Ok(Some(lock)),
        Err(error) if error.kind() == ErrorKind::TimedOut => Err(Error::failed(format!(
            "another run of the agent still holds {}; wait for it, or raise --timeout",
            lock::HOST
        ))),
        Err(error) => {
            plan.report(
                Severity::Failure,
                format!("cannot lock {}: {}", store::RUN, explain(&error)),
            );
            Ok(None)
        }
    }
}

fn no_netlink(error: std::io::Error) -> Error {
    Error::failed(format!("cannot talk to the kernel over netlink: {}", explain(&error)))
}
