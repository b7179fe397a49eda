//! Which addresses to add, and which of the agent's own to withdraw.

use std::net::IpAddr;

use ipnet::IpNet;

use super::claims::{Claim, is_host};
use super::health::same_64;
use super::routes::METRIC;
use super::{HostAddress, Kind, Link, Observed, Owner, Scene, wanted};
use crate::instance::{Address, Nic, Part, Route};
use crate::plan::{Change, Plan, Severity};

/// Takes from `nic` the addresses that are another's or that another is about to put back, and the
/// routes from them. An address that is there counts whoever added it, and whatever its prefix length.
pub(super) fn leave_out(scene: &Scene, nic: &mut Nic, link: &Link, plan: &mut Plan) {
    let (observed, index, listed) = (scene.observed, link.device.index, nic.clone());
    nic.addresses.retain(|address| {
        let ip = address.ip();
        let Some(claim) = obstacle(scene, &listed, link, address) else {
            return observed.address(index, ip).is_some()
                || !observed.awaited.contains(&(index, ip.into()));
        };
        let thing = format!("{ip} on {} ({})", link.device.name, Kind::of(&listed, address).name());
        plan.report(Severity::Notice, claim.message(&thing, ip));
        false
    });
    let is_usable = |ip: IpAddr| {
        let is_listed = |nic: &Nic| nic.addresses.iter().any(|address| address.ip() == ip);
        is_listed(nic)
            || !is_listed(&listed)
            || observed.foreign_addresses().any(|found| found.net.addr() == ip)
    };
    let routes = listed.routes.iter().filter(|route| route.source.is_none_or(is_usable));
    nic.routes = routes.copied().collect();
}

fn obstacle(scene: &Scene, nic: &Nic, link: &Link, address: &Address) -> Option<Claim> {
    let (index, ip) = (link.device.index, address.ip());
    let claim = scene.claim_on_address(nic, link, ip)?;
    let subnet_len = nic.network().map(|network| network.subnet.prefix_len());
    // A route to a whole network, such as Docker's or a VPN's, is not about this address.
    let singles_it_out = is_host(claim.range)
        || address.is_additional()
            && claim.range.prefix_len() >= subnet_len.unwrap_or(if ip.is_ipv4() { 24 } else { 64 });
    let stands = match scene.observed.address(index, ip) {
        // A main address may be the way in, so it is never taken off.
        Some(found) => found.owner != Owner::Other && address.is_additional() && singles_it_out,
        None => {
            let is_way_in = Kind::of(nic, address) == Kind::Public && ip.is_ipv4();
            singles_it_out || !(is_way_in || scene.observed.had.contains(&(index, ip.into())))
        }
    };
    stands.then_some(claim)
}

pub(super) fn add(scene: &Scene, nic: &Nic, link: &Link, plan: &mut Plan) {
    for address in &nic.addresses {
        let (device, passive) = (link.device.clone(), is_passive(scene, link, address));
        match scene.observed.address(link.device.index, address.ip()) {
            None => {
                let (net, kind) = (with_prefix(scene, nic, link, address), Kind::of(nic, address));
                plan.changes.push(Change::AddAddress { device, net, kind, passive });
            }
            Some(found) if outranks_others(scene.observed, found) => {
                plan.changes.push(Change::YieldSubnet { device, net: found.net, passive });
            }
            Some(_) => {}
        }
    }
}

/// A prefix brings a route to its subnet, which must not take another program's traffic either.
pub(super) fn with_prefix(scene: &Scene, nic: &Nic, link: &Link, address: &Address) -> IpNet {
    let subnet = Route { destination: address.net.trunc(), gateway: None, source: None };
    match scene.claim_on_route(nic, link, &subnet) {
        Some(_) => address.ip().into(),
        None => address.net,
    }
}

/// IPv6 prefers the newest address as the source, which would displace one that someone chose.
fn is_passive(scene: &Scene, link: &Link, address: &Address) -> bool {
    let is_chosen = |found: &HostAddress| {
        let ip = found.net.addr();
        let is_floating = || scene.instance.floating_ips.iter().any(|own| same_64(*own, ip));
        ip != address.ip()
            && (address.net.contains(&ip) || (found.link == link.device.index && is_floating()))
    };
    address.ip().is_ipv6()
        && !link.loopback
        && (address.is_additional() || scene.observed.foreign_addresses().any(is_chosen))
}

/// An earlier release gave its subnets the kernel's usual metric, with which the first link wins.
fn outranks_others(observed: &Observed, address: &HostAddress) -> bool {
    let routes = || observed.routes_to(address.net.trunc()).filter(|route| !route.ours);
    address.owner != Owner::Other
        && !address.has_metric
        && routes().any(|route| route.link == address.link && route.metric < METRIC)
        && routes().any(|route| route.link != address.link)
}

pub(super) fn remove(scene: &Scene, plan: &mut Plan) {
    for address in scene.observed.addresses.iter().rev() {
        let Owner::Agent(recorded) = address.owner else { continue };
        let nic = scene.listed(address.link);
        let listed =
            nic.and_then(|nic| nic.addresses.iter().find(|a| a.ip() == address.net.addr()));
        let is_private = nic.is_some_and(|nic| nic.network().is_some());
        let link = scene.observed.link(address.link);
        let kind = recorded.unwrap_or(match nic {
            _ if is_private => Kind::Alias,
            None if !link.is_some_and(|link| link.loopback) => Kind::Public,
            _ => Kind::Floating,
        });
        let is_due = scene.may_clear(address.link)
            && wanted::allows(scene.settings, kind)
            && match (nic, link, listed) {
                (Some(nic), Some(link), Some(listed)) => {
                    obstacle(scene, nic, link, listed).is_some()
                }
                _ => is_withdrawn(scene, address, kind),
            };
        if is_due || scene.has_got_master(address.link) {
            plan.changes.push(removal(scene.observed, address, is_due && kind == Kind::Public));
        }
    }
}

fn is_withdrawn(scene: &Scene, address: &HostAddress, kind: Kind) -> bool {
    let is_complete = |part| scene.knows(part) && scene.is_sound(&[part], address.link);
    match kind {
        Kind::Private => is_complete(Part::Private),
        Kind::Alias => is_complete(Part::Private) && is_complete(Part::Aliases),
        Kind::Floating => scene.knows(Part::Public) && is_complete(Part::Floating),
        Kind::Anchor => is_complete(Part::Public),
        Kind::Public => is_complete(Part::Public) && has_successor(scene, address),
    }
}

/// A document that was cut at the end of a line can be valid and yet lack the public address. So
/// that one goes only for another of its family.
fn has_successor(scene: &Scene, old: &HostAddress) -> bool {
    scene.placed.iter().any(|(nic, _)| {
        let mut same_family =
            nic.addresses.iter().filter(|a| a.ip().is_ipv6() == old.net.addr().is_ipv6());
        same_family.any(|address| Kind::of(nic, address) == Kind::Public)
    })
}

pub(super) fn removal(observed: &Observed, address: &HostAddress, replaced: bool) -> Change {
    Change::RemoveAddress { device: observed.device(address.link), net: address.net, replaced }
}
