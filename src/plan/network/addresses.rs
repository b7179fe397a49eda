//! Which addresses to add, and which of the agent's own to withdraw.

use super::{HostAddress, Kind, Link, Observed, Owner, Scene, wanted};
use crate::instance::{Nic, Part};
use crate::plan::{Change, Plan};

/// An address that is there counts whoever added it, and whatever its prefix length.
pub(super) fn add(scene: &Scene, nic: &Nic, link: &Link, plan: &mut Plan) {
    for address in &nic.addresses {
        if scene.observed.address(link.device.index, address.ip()).is_none() {
            plan.changes.push(Change::AddAddress {
                device: link.device.clone(),
                net: address.net,
                kind: Kind::of(nic, address),
                passive: address.ip().is_ipv6() && address.is_additional() && !link.loopback,
            });
        }
    }
}

pub(super) fn remove(scene: &Scene, plan: &mut Plan) {
    for address in scene.observed.addresses.iter().rev() {
        let Owner::Agent(recorded) = address.owner else { continue };
        let nic = scene.listed(address.link);
        let is_listed =
            nic.is_some_and(|nic| nic.addresses.iter().any(|a| a.ip() == address.net.addr()));
        let is_private = nic.is_some_and(|nic| nic.network().is_some());
        let is_loopback = scene.observed.link(address.link).is_some_and(|link| link.loopback);
        let kind = recorded.unwrap_or(match nic {
            _ if is_private => Kind::Alias,
            None if !is_loopback => Kind::Public,
            _ => Kind::Floating,
        });
        if !is_listed && scene.may_clear(address.link) && is_withdrawn(scene, address, kind) {
            let replaced = kind == Kind::Public;
            plan.changes.push(removal(scene.observed, address, replaced));
        }
    }
}

fn is_withdrawn(scene: &Scene, address: &HostAddress, kind: Kind) -> bool {
    let is_complete = |part| scene.instance.is_complete(part);
    wanted::allows(scene.settings, kind)
        && match kind {
            Kind::Private | Kind::Alias => is_complete(Part::Private),
            Kind::Floating => is_complete(Part::Public) && is_complete(Part::Floating),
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
