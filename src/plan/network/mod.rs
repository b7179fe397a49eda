//! Links, addresses and routes.

mod addresses;
mod claims;
mod health;
mod interest;
mod ledger;
mod observed;
mod routes;
mod service_route;
pub mod wanted;

pub use interest::Interest;
use ipnet::IpNet;
pub use ledger::Ledger;
pub use observed::{Device, HostAddress, HostRoute, Kind, Link, Observed, Owner};
pub use observed::{MAIN_TABLE, Rule, Way};
pub use routes::{METRIC, PRIVATE_DEFAULT_METRIC, metric};

use super::{Change, Plan, Severity};
use crate::config::NetworkSettings;
use crate::instance::{Instance, Mac, Nic, Part, Port, Purpose, Route};
use crate::text::quoted;

/// Everything that the decisions rest on.
struct Scene<'a> {
    instance: &'a Instance,
    settings: &'a NetworkSettings,
    observed: &'a Observed,
    /// The wanted NICs that can be configured now, without what must be left out.
    placed: Vec<(Nic, &'a Link)>,
    /// The links of wanted NICs that someone has set down, or given a master.
    set_aside: Vec<&'a Link>,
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
    let (placed, set_aside) = (Vec::new(), Vec::new());
    let mut scene = Scene { instance, settings, observed, placed, set_aside };
    let wanted = wanted_nics(instance, settings, observed);
    for nic in &wanted {
        scene.place(nic.clone(), &mut plan);
    }
    check_default_route_via(&scene, &wanted, &mut plan);
    for (nic, link) in &scene.placed {
        prepare_link(nic, link, &mut plan);
        addresses::add(&scene, nic, link, &mut plan);
    }
    let in_use = routes::add(&scene, &mut plan);
    routes::remove(&scene, &in_use, &mut plan);
    addresses::remove(&scene, &mut plan);

    let is_awaited = |link: &Link| observed.awaited.iter().any(|(on, _)| *on == link.device.index);
    for (placed, link) in scene.placed.iter().filter(|(_, link)| !is_awaited(link)) {
        if let Some(nic) =
            wanted.iter().find(|nic| nic.port == placed.port).filter(|_| plan.changes.is_empty())
        {
            health::check(&scene, nic, link, &mut plan);
        }
    }
    plan
}

/// The addresses and destinations of each NIC that another program sees to now.
pub fn held_by_others(instance: &Instance, observed: &Observed) -> Vec<(u32, IpNet)> {
    let mut held = Vec::new();
    for nic in &instance.nics {
        let Some(index) = link_of(nic, observed).map(|link| link.device.index) else { continue };
        let foreign_routes = |range| observed.routes_to(range).filter(|route| !route.ours);
        let hosts = nic.addresses.iter().map(|address| IpNet::from(address.ip())).filter(|host| {
            observed.foreign_addresses().any(|found| found.net.addr() == host.addr())
                || foreign_routes(*host).any(|route| route.link != index)
        });
        let ranges = nic.routes.iter().map(|route| route.destination);
        let ranges = ranges.filter(|range| foreign_routes(*range).any(|route| route.link == index));
        held.extend(hosts.chain(ranges).map(|thing| (index, thing)));
    }
    held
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
            self.set_aside.push(link);
            return report_enslaved(&nic, link, self.observed, plan);
        }
        if link.settling {
            return;
        }
        if !link.up && link.was_up {
            let message = format!(
                "{name} ({}) is down because someone set it down, and `watch` leaves it so; run `ip \
                 link set {name} up` or `agent apply`, or list {name} in network.ignore",
                nic.describe()
            );
            plan.report(Severity::Warning, message);
            if !self.observed.may_raise {
                return self.set_aside.push(link);
            }
        }
        if link.ipv6_disabled && nic.addresses.iter().any(|address| address.ip().is_ipv6()) {
            let message = format!("IPv6 is disabled on {name}, so it gets no IPv6 address");
            plan.report(Severity::Notice, message);
        }
        if link.ipv6_disabled {
            nic.addresses.retain(|address| address.ip().is_ipv4());
            nic.routes.retain(|route| route.destination.addr().is_ipv4());
        }
        service_route::add_if_hidden(self, &mut nic);
        addresses::leave_out(self, &mut nic, link, plan);
        self.placed.push((nic, link));
    }

    /// The NIC that the metadata lists for a link, whatever the settings say of it.
    fn listed(&self, link: u32) -> Option<&Nic> {
        let is_there =
            |nic: &&Nic| link_of(nic, self.observed).is_some_and(|l| l.device.index == link);
        self.instance.nics.iter().find(is_there)
    }

    /// Whether no odd value in these parts can have been about this link.
    fn is_sound(&self, parts: &[Part], index: u32) -> bool {
        let is_loopback = self.observed.link(index).is_some_and(|link| link.loopback);
        !self.instance.flaws.iter().any(|flaw| match self.listed(index) {
            // It may be the NIC whose entry is odd, or one that a cut answer lost.
            None if !is_loopback => {
                [Part::Public, Part::Private, Part::Routes].contains(&flaw.part)
            }
            nic => {
                let is_general = [Part::Floating, Part::Routes].contains(&flaw.part);
                let is_here =
                    flaw.nic.map_or(is_general, |mac| nic.and_then(Nic::mac) == Some(mac));
                is_here && parts.contains(&flaw.part)
            }
        })
    }

    fn knows(&self, part: Part) -> bool {
        !self.instance.unknown.contains(&part)
    }

    /// Whether things on a link are the agent's to remove, as far as the settings go.
    fn may_clear(&self, index: u32) -> bool {
        if self.listed(index).is_some_and(|nic| nic.port != Port::Loopback) {
            let mut links = self.placed.iter().map(|(_, link)| link).chain(&self.set_aside);
            return links.any(|link| link.device.index == index);
        }
        self.observed.link(index).is_none_or(|link| {
            let means_it = |word: &String| {
                *word == link.device.name || Mac::parse(word).is_ok_and(|mac| link.has_mac(mac))
            };
            !self.settings.ignore.iter().any(means_it)
        })
    }

    /// Addresses and routes on a port draw traffic that can never be answered.
    fn has_got_master(&self, index: u32) -> bool {
        self.observed.link(index).is_some_and(|link| link.enslaved) && self.may_clear(index)
    }
}

fn report_enslaved(nic: &Nic, link: &Link, observed: &Observed, plan: &mut Plan) {
    let is_there = |ip| observed.foreign_addresses().any(|found| found.net.addr() == ip);
    let main =
        nic.ips(Purpose::Primary).next().filter(|_| !nic.ips(Purpose::Primary).any(is_there));
    let (severity, lack) = match main {
        Some(ip) => (Severity::Fault, format!(", and no interface has its address {ip}")),
        None => (Severity::Warning, String::new()),
    };
    let name = &link.device.name;
    let message = format!(
        "{name} ({}) is enslaved to a bridge, bond or VRF and is left alone{lack}; configure its \
         master yourself, and list {name} in network.ignore to silence this",
        nic.describe()
    );
    plan.report(severity, message);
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

fn check_default_route_via(scene: &Scene, wanted: &[Nic], plan: &mut Plan) {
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
    if wanted
        .iter()
        .find(|nic| nic.port == chosen.port)
        .is_some_and(|nic| !nic.routes.iter().any(Route::is_default))
    {
        let message =
            "network.default_route_via has no effect: the public NIC has the default route";
        plan.report(Severity::Notice, message.to_owned());
    }
}
