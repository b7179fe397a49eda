//! Links, addresses and routes.

mod addresses;
mod ledger;
mod observed;
mod routes;
pub mod wanted;

use ipnet::IpNet;
pub use ledger::Ledger;
pub use observed::{Device, HostAddress, HostRoute, Kind, Link, Observed, Owner};
pub use routes::metric;

use super::{Change, Plan, Severity};
use crate::config::NetworkSettings;
use crate::instance::{Instance, Mac, Nic, Port, Route};
use crate::text::quoted;

/// What the planner needs to see of a host that may have thousands of other links and routes.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Interest {
    pub macs: Vec<Mac>,
    pub destinations: Vec<IpNet>,
    /// Whether reverse-path filtering matters.
    pub source_check: bool,
}

/// Everything that the decisions rest on.
struct Scene<'a> {
    instance: &'a Instance,
    settings: &'a NetworkSettings,
    observed: &'a Observed,
    /// The wanted NICs that can be configured now.
    placed: Vec<(Nic, &'a Link)>,
}

impl Interest {
    pub fn of(instance: &Instance) -> Self {
        let mut destinations = Vec::new();
        for nic in &instance.nics {
            let gateways = nic.routes.iter().filter_map(|route| route.gateway);
            let gateways = gateways.chain(nic.network().and_then(|network| network.gateway));
            destinations.extend(gateways.map(IpNet::from));
            destinations.extend(nic.routes.iter().map(|route| route.destination));
            for address in nic.addresses.iter().filter(|address| !address.is_additional()) {
                destinations.extend([address.net.trunc(), Route::everywhere(address.ip())]);
            }
        }
        let source_check = instance.nics.iter().any(|nic| nic.asymmetric);
        Self { macs: instance.macs(), destinations, source_check }
    }
}

pub fn link_of<'a>(nic: &Nic, observed: &'a Observed) -> Option<&'a Link> {
    match nic.port {
        Port::Mac(mac) => observed.link_with(mac),
        Port::Loopback => observed.links.iter().find(|link| link.loopback),
        Port::Unknown => None,
    }
}

pub fn wanted_nics(instance: &Instance, settings: &NetworkSettings, seen: &Observed) -> Vec<Nic> {
    wanted::nics(instance, settings, &|nic| Some(link_of(nic, seen)?.device.name.clone()))
}

/// Everything is added before anything is removed.
pub fn plan(instance: &Instance, settings: &NetworkSettings, observed: &Observed) -> Plan {
    let mut plan = Plan::default();
    let mut scene = Scene { instance, settings, observed, placed: Vec::new() };
    for nic in wanted_nics(instance, settings, observed) {
        scene.place(nic, &mut plan);
    }
    check_default_route_via(&scene, &mut plan);
    for (nic, link) in &scene.placed {
        prepare_link(nic, link, &mut plan);
        addresses::add(&scene, nic, link, &mut plan);
    }
    let in_use = routes::add(&scene, &mut plan);
    routes::remove(&scene, &in_use, &mut plan);
    addresses::remove(&scene, &mut plan);
    plan
}

/// The plan toward a host with nothing of the agent's.
pub fn revert(observed: &Observed) -> Plan {
    let routes = observed.routes.iter().filter(|route| route.ours);
    let addresses = observed.addresses.iter().rev().filter(|a| a.owner != Owner::Other);
    let mut changes: Vec<Change> =
        routes.map(|route| routes::removal(observed, route, false)).collect();
    changes.extend(addresses.map(|address| addresses::removal(observed, address, false)));
    Plan { changes, problems: Vec::new() }
}

impl Scene<'_> {
    fn place(&mut self, mut nic: Nic, plan: &mut Plan) {
        let Some(link) = link_of(&nic, self.observed) else {
            let mac = nic.mac().map(|mac| mac.to_string()).unwrap_or_default();
            let message = format!(
                "the NIC for the {} is missing: no interface has MAC {mac}. If it does not appear \
                 in a moment, detach and attach the network again, or list the MAC in \
                 network.ignore",
                nic.describe()
            );
            return plan.report(Severity::Failure, message);
        };
        let name = &link.device.name;
        if link.enslaved {
            let message = format!(
                "{name} ({}) is enslaved to a bridge, bond or VRF and is left alone; configure its \
                 master yourself, and list {name} in network.ignore to silence this",
                nic.describe()
            );
            return plan.report(Severity::Warning, message);
        }
        if link.ipv6_disabled && nic.addresses.iter().any(|address| address.ip().is_ipv6()) {
            let message = format!("IPv6 is disabled on {name}, so it gets no IPv6 address");
            plan.report(Severity::Notice, message);
        }
        if link.ipv6_disabled {
            nic.addresses.retain(|address| address.ip().is_ipv4());
            nic.routes.retain(|route| route.destination.addr().is_ipv4());
        }
        if !link.settling {
            self.placed.push((nic, link));
        }
    }

    /// The NIC that the metadata lists for a link, whatever the settings say of it.
    fn listed(&self, link: u32) -> Option<&Nic> {
        let is_there =
            |nic: &&Nic| link_of(nic, self.observed).is_some_and(|l| l.device.index == link);
        self.instance.nics.iter().find(is_there)
    }

    /// Whether things on a link are the agent's to remove, as far as the link itself goes.
    fn may_clear(&self, index: u32) -> bool {
        if self.listed(index).is_some_and(|nic| nic.port != Port::Loopback) {
            return self.placed.iter().any(|(_, link)| link.device.index == index);
        }
        self.observed.link(index).is_none_or(|link| {
            let means_it = |word: &String| {
                *word == link.device.name || Mac::parse(word).is_ok_and(|mac| link.has_mac(mac))
            };
            !link.enslaved && !self.settings.ignore.iter().any(means_it)
        })
    }
}

fn prepare_link(nic: &Nic, link: &Link, plan: &mut Plan) {
    let device = || link.device.clone();
    if let Some(to) = nic.mtu.filter(|mtu| *mtu < link.mtu) {
        plan.changes.push(Change::LowerMtu { device: device(), from: link.mtu, to });
    }
    if nic.asymmetric && link.strict_source_check {
        plan.changes.push(Change::LoosenSourceCheck { device: device() });
    }
    if !link.up && (!nic.addresses.is_empty() || !nic.routes.is_empty()) {
        plan.changes.push(Change::LinkUp { device: device() });
    }
}

fn check_default_route_via(scene: &Scene, plan: &mut Plan) {
    let Some(word) = &scene.settings.default_route_via else { return };
    let is_chosen = |nic: &&Nic| {
        let name = link_of(nic, scene.observed).map(|link| link.device.name.as_str());
        nic.network().is_some_and(|network| network.gateway.is_some())
            && wanted::is_called(nic, name, word)
    };
    let Some(chosen) = scene.instance.nics.iter().find(is_chosen) else {
        let message = format!(
            "network.default_route_via is {}, but this server is in no such private network with \
             a gateway; attach it, or correct the setting",
            quoted(word)
        );
        return plan.report(Severity::Failure, message);
    };
    let placed = scene.placed.iter().find(|(nic, _)| nic.port == chosen.port);
    if placed.is_some_and(|(nic, _)| !nic.routes.iter().any(Route::is_default)) {
        let message =
            "network.default_route_via has no effect: the public NIC has the default route";
        plan.report(Severity::Notice, message.to_owned());
    }
}
