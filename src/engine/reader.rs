//! Getting this machine's metadata: finding a way to the service, and checking whose answer it is.

use std::io;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use nix::sys::signal::{SigSet, SigmaskHow, Signal};

use crate::error::{Error, Result};
use crate::fetch::{self, Attempt, Failure, Fetched, Origin, Source};
use crate::host::network::{Network, service_route};
use crate::host::{clock, dmi, explain};
use crate::instance::Instance;
use crate::plan::Change;
use crate::plan::network::{Kind, Link};
use crate::store::{self, lock};

/// The lock is held while a temporary address is, so other runs wait this long at most.
const BOOTSTRAP_LIMIT: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    Everything,
    Summary,
    PrivateNetworks,
}

pub struct Reader {
    source: Source,
    /// The answer will be applied: the host may be changed to get it, and it must be the host's own.
    to_apply: bool,
    failures: u32,
    /// The way by which the last attempt succeeded.
    good_way: Option<Way>,
}

#[derive(Clone, PartialEq)]
enum Way {
    KernelsChoice,
    /// Past a VPN that takes all traffic, or a dead route that a private network's lease brought.
    Over(String),
    /// Over a temporary link-local address.
    Bootstrap,
}

impl Reader {
    pub fn new(source: Source, to_apply: bool) -> Self {
        Self { source, to_apply, failures: 0, good_way: None }
    }

    pub fn fetch(&mut self, needs: Needs, deadline: Instant) -> Result<Fetched> {
        fetch::retry(deadline, &mut || self.fetch_once(needs, deadline))
    }

    pub fn fetch_once(&mut self, needs: Needs, deadline: Instant) -> Result<Fetched, Failure> {
        let asked_at = clock::uptime();
        let provider = self.source.provider;
        let indexes = match needs {
            Needs::Everything => (0..provider.documents.len()).collect(),
            Needs::Summary => vec![0],
            Needs::PrivateNetworks => vec![provider.private_networks_document],
        };
        self.attempt(deadline, |reader, attempt| {
            let documents = reader.source.read(&indexes, attempt)?;
            let instance = reader.source.parse(&documents)?;
            reader.check_owner(&instance, attempt)?;
            Ok(Fetched { documents, instance, asked_at, is_fresh: true })
        })
    }

    pub fn user_data(&mut self, deadline: Instant) -> Result<Vec<u8>> {
        fetch::retry(deadline, &mut || {
            self.attempt(deadline, |reader, attempt| {
                // Another machine's user data is another machine's secrets.
                if reader.own_id().is_some() {
                    reader.check_owner(
                        &reader.source.parse(&reader.source.read(&[0], attempt)?)?,
                        attempt,
                    )?;
                }
                reader.source.read_user_data(attempt)
            })
        })
    }

    fn attempt<T>(
        &mut self,
        deadline: Instant,
        task: impl Fn(&Self, Attempt) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let service = match &self.source.origin {
            Origin::Service(endpoint) => endpoint.remote_ipv4(),
            Origin::Snapshot(_) => None,
        };
        let over = |way: &Way| match way {
            Way::KernelsChoice => task(self, Attempt { device: None, deadline }),
            Way::Over(name) => task(self, Attempt { device: Some(name), deadline }),
            Way::Bootstrap => {
                let deadline = deadline.min(Instant::now() + BOOTSTRAP_LIMIT);
                bootstrap(deadline, |name| task(self, Attempt { device: Some(name), deadline }))
            }
        };
        let mut way = service.map_or(Way::KernelsChoice, |service| self.next_way(service));
        let mut outcome = over(&way);
        // A wrong answer ends the retries, but it may have come from a VPN's other end.
        if let Some(service) = service.filter(|_| outcome.as_ref().is_err_and(|f| !f.is_transient))
        {
            let others = self
                .ways(service)
                .into_iter()
                .filter(|other| ![&way, &Way::Bootstrap].contains(&other));
            let mut answers = others.filter_map(|other| Some((over(&other).ok()?, other)));
            if let Some((answer, other)) = answers.next() {
                (outcome, way) = (Ok(answer), other);
            }
        }
        self.failures = if outcome.is_ok() { 0 } else { self.failures.wrapping_add(1) };
        self.good_way = (outcome.is_ok() && way != Way::Bootstrap).then_some(way);
        outcome
    }

    /// The kernel's choice goes first unless it looks wrong. After a failure the ways take turns.
    fn next_way(&self, service: Ipv4Addr) -> Way {
        let chosen = service_route::chosen_link(service);
        let prefix = self.source.provider.private_mac_prefix;
        let looks_right =
            |link: &Link| link.kind.is_none() && !service_route::has_prefix(link, prefix);
        match (&self.good_way, &chosen) {
            (_, None) if self.may_bootstrap(service) => Way::Bootstrap,
            (Some(way), _) => way.clone(),
            (None, Some(link)) if self.failures == 0 && looks_right(link) => Way::KernelsChoice,
            _ => {
                let mut ways = self.ways(service);
                ways.swap_remove(self.failures as usize % ways.len())
            }
        }
    }

    /// Never empty, and the likeliest first.
    fn ways(&self, service: Ipv4Addr) -> Vec<Way> {
        let provider = self.source.provider;
        let detours = service_route::detours(service, provider.private_mac_prefix);
        let is_suspect = service_route::chosen_link(service).zip(detours.first()).is_some_and(
            |(link, detour)| {
                service_route::has_prefix(&link, provider.private_mac_prefix)
                    || link.mac.is_none()
                    || link.virtuality() > detour.virtuality()
            },
        );
        let mut ways: Vec<Way> =
            detours.into_iter().map(|link| Way::Over(link.device.name)).collect();
        ways.insert(usize::from(is_suspect), Way::KernelsChoice);
        // A clone may hold the addresses of its original, so that its route exists but is dead.
        if self.may_bootstrap(service) && store::metadata::load(provider).is_none() {
            ways.push(Way::Bootstrap);
        }
        ways
    }

    fn may_bootstrap(&self, service: Ipv4Addr) -> bool {
        self.to_apply && self.source.provider.link_local_bootstrap && service.is_link_local()
    }

    /// The id that the answer must bear, where that is known and matters.
    fn own_id(&self) -> Option<String> {
        let is_checked = self.to_apply || matches!(self.source.origin, Origin::Service(_));
        dmi::instance_id(dmi::provider().filter(|_| is_checked)?)
    }

    fn check_owner(&self, instance: &Instance, attempt: Attempt) -> Result<(), Failure> {
        let Some(own_id) = self.own_id() else { return Ok(()) };
        let mut id = instance.id.clone();
        if id.is_empty() {
            // The list of networks bears no id. A second request is worth it only if it looks wrong.
            if !self.looks_foreign(instance) {
                return Ok(());
            }
            id = self.source.parse(&self.source.read(&[0], attempt)?)?.id;
        }
        if id.eq_ignore_ascii_case(&own_id) {
            return Ok(());
        }
        let remedy = match self.source.origin {
            Origin::Service(_) => {
                "check that no NAT server or proxy carries requests to the service"
            }
            Origin::Snapshot(_) => "apply only a snapshot that was made on this server",
        };
        Err(Error::no_metadata(format!(
            "the metadata from {} is another machine's: its instance id is {id}, but this machine's \
             is {own_id}. Nothing was changed; {remedy}",
            self.source
        ))
        .into())
    }

    fn looks_foreign(&self, instance: &Instance) -> bool {
        let macs = instance.macs();
        let is_listed = |link: &Link| macs.iter().any(|mac| link.has_mac(*mac));
        let prefix = self.source.provider.private_mac_prefix;
        !service_route::any_private_link(prefix, &is_listed)
            && service_route::any_private_link(prefix, &|_| true)
    }
}

/// Runs `task` over a temporary link-local address. Signals wait until that is gone again.
fn bootstrap<T>(
    deadline: Instant,
    task: impl FnOnce(&str) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let _lock = lock::HOST.take(deadline);
    let signals =
        SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT]);
    let old_mask = signals.thread_swap_mask(SigmaskHow::SIG_BLOCK);
    let outcome = with_link_local(deadline, task);
    old_mask.and_then(|mask| mask.thread_set_mask()).ok();
    let cause = match outcome {
        Ok(Some(outcome)) => return outcome,
        Ok(None) => "this server has no NIC yet".to_owned(),
        Err(error) => explain(&error),
    };
    let message = format!("cannot reach the metadata service over a temporary address: {cause}");
    Err(Failure { error: Error::no_metadata(message), is_transient: true })
}

/// Holds a link-local address on the first NIC while `task` runs. `None` if there is no NIC.
fn with_link_local<T>(deadline: Instant, task: impl FnOnce(&str) -> T) -> io::Result<Option<T>> {
    let mut network = Network::open()?;
    let Some(Link { device, .. }) = network.first_nic(deadline)? else { return Ok(None) };
    let ip = [169, 254, fastrand::u8(1..169), fastrand::u8(1..255)];
    let net = IpNet::new_assert(ip.into(), 16);
    // Recorded like any other, so that the next run removes what a killed one leaves.
    let mut ledger = store::addresses::load();
    ledger.add(device.index, net, Kind::Anchor);
    store::addresses::store(&ledger).ok();
    network.perform(&Change::LinkUp { device: device.clone() })?;
    let kind = Kind::Anchor;
    network.perform(&Change::AddAddress { device: device.clone(), net, kind, passive: false })?;
    let outcome = task(&device.name);
    ledger.remove(device.index, net);
    network.perform(&Change::RemoveAddress { device, net, replaced: false })?;
    store::addresses::store(&ledger).ok();
    Ok(Some(outcome))
}
