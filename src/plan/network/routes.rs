//! Which routes to add, and which of the agent's own to withdraw.

use std::net::IpAddr;

use ipnet::IpNet;

use super::service_route::is_link_local;
use super::{HostRoute, Link, MAIN_TABLE, Observed, Owner, Scene, addresses};
use crate::instance::{Nic, Part, Route, with_gateway_routes};
use crate::plan::{Change, Plan, Rank, Severity};

/// Above the metrics of DHCP clients and network managers, so that their routes never collide with
/// the agent's and always win.
pub const METRIC: u32 = 2048;
/// A default route over a private network loses even to one that NetworkManager has penalised.
pub const PRIVATE_DEFAULT_METRIC: u32 = 65_535;

pub fn metric(nic: &Nic, route: &Route) -> u32 {
    if route.is_default() && nic.network().is_some() { PRIVATE_DEFAULT_METRIC } else { METRIC }
}

/// Returns the agent's routes that are wanted, both those that exist and those that it adds.
pub(super) fn add(scene: &Scene, plan: &mut Plan) -> Vec<HostRoute> {
    let mut in_use = Vec::new();
    for (nic, link) in &scene.placed {
        let (observed, index) = (scene.observed, link.device.index);
        let (subnet_routes, subnets) = subnets(scene, nic, link);
        let mut routes: Vec<Route> = subnet_routes.into_iter().chain(nic.routes.clone()).collect();
        for route in &nic.routes {
            pin_source(scene, nic, link, route, &mut in_use, plan);
        }
        routes.retain(|route| {
            is_there(observed, link, route) || may_add(scene, nic, link, route, plan)
        });
        // Gateways to which another program has a way of its own. The kernel is told that they are on the link.
        let mut claimed = Vec::new();
        for route in with_gateway_routes(&routes, &subnets) {
            if !routes.contains(&route) && !is_there(observed, link, &route) {
                if is_on_link(observed, index, route.destination) {
                    continue;
                }
                if scene.claim_on_route(nic, link, &route).is_some() {
                    claimed.push(route.destination.addr());
                    continue;
                }
            }
            let wanted = on_host(observed, nic, link, &route);
            if !in_use.iter().any(|there| is_ours(there, &wanted))
                && let Some(rank) = rank_to_add(observed, &wanted)
            {
                let on_link = route.gateway.is_some_and(|gateway| claimed.contains(&gateway));
                let device = link.device.clone();
                plan.changes.push(Change::AddRoute { device, route: wanted, rank, on_link });
            }
            in_use.push(wanted);
        }
    }
    in_use
}

/// The routes that restore a subnet which the kernel no longer routes, and all subnets that will be
/// on the link.
fn subnets(scene: &Scene, nic: &Nic, link: &Link) -> (Vec<Route>, Vec<IpNet>) {
    let (observed, mut routes, mut subnets) = (scene.observed, Vec::new(), Vec::new());
    for address in nic.addresses.iter().filter(|address| !address.is_additional()) {
        let subnet = address.net.trunc();
        if subnet.prefix_len() == subnet.max_prefix_len() || subnets.contains(&subnet) {
            continue;
        }
        let present = observed.address(link.device.index, address.ip());
        let comes_by_itself = match present {
            None => addresses::with_prefix(scene, nic, link, address) == address.net,
            Some(found) => !link.up && found.net == address.net,
        };
        let route = Route { destination: subnet, gateway: None, source: Some(address.ip()) };
        if comes_by_itself || has_foreign(observed, link, subnet) {
            subnets.push(subnet);
        // A lease without its subnet route is left so: the cloud may have meant that.
        } else if present.is_some_and(|found| found.permanent)
            && (is_there(observed, link, &route)
                || scene.claim_on_route(nic, link, &route).is_none())
        {
            routes.push(route);
            subnets.push(subnet);
        }
    }
    (routes, subnets)
}

fn has_foreign(observed: &Observed, link: &Link, destination: IpNet) -> bool {
    observed.routes_to(destination).any(|route| !route.ours && route.link == link.device.index)
}

fn is_on_link(observed: &Observed, link: u32, gateway: IpNet) -> bool {
    observed.main_routes().any(|route| {
        let is_direct = route.gateway.is_none() && route.destination.contains(&gateway);
        !route.ours && route.link == link && (is_direct || route.destination == gateway)
    })
}

/// One that the agent added before another program's appeared stays, as a fallback.
fn is_there(observed: &Observed, link: &Link, route: &Route) -> bool {
    let mut same_place = observed.routes_to(route.destination);
    same_place.any(|there| {
        there.ours && there.link == link.device.index && there.gateway == route.gateway
    })
}

/// Someone else's route to the same place stands, wherever it leads. So does a wider one, unless it
/// is for all traffic.
fn may_add(scene: &Scene, nic: &Nic, link: &Link, route: &Route, plan: &mut Plan) -> bool {
    let (observed, name, range) = (scene.observed, &link.device.name, route.destination);
    let is_own = |gateway| observed.addresses.iter().any(|found| found.net.addr() == gateway);
    // The kernel refuses a gateway that the host has itself; the health check says so.
    let has_own_gateway = route.gateway.is_some_and(|ip| ip.is_ipv4() && is_own(ip));
    if has_foreign(observed, link, range)
        || observed.awaited.contains(&(link.device.index, range))
        || has_own_gateway
    {
        return false;
    }
    // An odd value may hide the better way that the agent's own route to that place still takes.
    let has_own = || observed.routes_to(range).any(|there| there.ours);
    if !scene.is_sound(&[Part::Public, Part::Routes], link.device.index)
        && route.gateway.is_none()
        && has_own()
    {
        return false;
    }
    let is_subnet = route.gateway.is_none() && !route.is_default();
    if !is_subnet && observed.routes_to(range).any(|there| !there.ours) {
        if !route.is_default() {
            let message =
                format!("another program routes {range} past {name}; that route is left as it is");
            plan.report(Severity::Notice, message);
        }
        return false;
    }
    let Some(claim) = scene.claim_on_route(nic, link, route) else { return true };
    plan.report(
        Severity::Notice,
        claim.message(&format!("the route to {range} over {name}"), range),
    );
    false
}

fn on_host(observed: &Observed, nic: &Nic, link: &Link, route: &Route) -> HostRoute {
    let index = link.device.index;
    // The kernel refuses a source that is still in duplicate detection.
    let is_usable = |ip: &IpAddr| !observed.address(index, *ip).is_some_and(|a| a.tentative);
    HostRoute {
        link: index,
        destination: route.destination,
        gateway: route.gateway,
        source: route.source.filter(is_usable),
        metric: metric(nic, route),
        ours: true,
        table: MAIN_TABLE,
        rejects: false,
    }
}

/// `None` if the route is there, or as near to it as the kernel allows.
fn rank_to_add(observed: &Observed, wanted: &HostRoute) -> Option<Rank> {
    let Some(there) = observed.routes.iter().find(|there| is_ours(there, wanted)) else {
        return Some(Rank::Last);
    };
    let peers = observed.routes_to(wanted.destination).filter(|peer| peer.metric == wanted.metric);
    let has_wrong_source = wanted.source.is_some() && there.source != wanted.source;
    (has_wrong_source && peers.eq([there])).then_some(Rank::Instead)
}

/// IPv6 cannot hold two routes that differ only in source, and clears a source that is removed.
fn is_ours(there: &HostRoute, wanted: &HostRoute) -> bool {
    there.ours
        && (there.link, there.destination, there.gateway)
            == (wanted.link, wanted.destination, wanted.gateway)
        && (there.source == wanted.source || wanted.destination.addr().is_ipv6())
}

/// A foreign route that names no source uses the link's oldest address. After DHCP has dropped and
/// re-added the primary one, that is an alias of the agent's; a twin of the route, with a source, then
/// goes first.
fn pin_source(
    scene: &Scene,
    nic: &Nic,
    link: &Link,
    route: &Route,
    in_use: &mut Vec<HostRoute>,
    plan: &mut Plan,
) -> Option<()> {
    let (observed, index) = (scene.observed, link.device.index);
    let gateway = route.gateway.filter(IpAddr::is_ipv4)?;
    let ipv4 = || observed.addresses_on(index).filter(|address| address.net.addr().is_ipv4());
    let chosen = ipv4().find(|address| address.net.contains(&gateway)).or_else(|| ipv4().next())?;
    let listed = scene.listed(index)?.addresses.iter().find(|a| a.ip() == chosen.net.addr())?;
    let best = observed.routes_to(route.destination).min_by_key(|there| there.metric)?;
    let twin = HostRoute { metric: best.metric, ..on_host(observed, nic, link, route) };
    let is_misled = listed.is_additional()
        && chosen.owner != Owner::Other
        && (best.ours, best.link, best.gateway, best.source) == (false, index, Some(gateway), None);
    if is_misled && !observed.routes.contains(&twin) {
        // The foreign route may reach its gateway by the on-link flag alone.
        let on_link =
            HostRoute { destination: gateway.into(), gateway: None, metric: METRIC, ..twin };
        let is_reachable = chosen.net.contains(&gateway)
            || observed.routes_to(on_link.destination).any(|there| there.link == index);
        for route in [on_link, twin].into_iter().skip(usize::from(is_reachable)) {
            plan.changes.push(Change::AddRoute {
                device: link.device.clone(),
                route,
                rank: Rank::First,
                on_link: false,
            });
            in_use.push(route);
        }
    }
    Some(())
}

pub(super) fn remove(scene: &Scene, in_use: &[HostRoute], plan: &mut Plan) {
    let ours = || scene.observed.routes.iter().filter(|route| route.ours);
    let is_stale = |route: &HostRoute| {
        // A way out over the public NIC is not given up for one over a private network.
        let is_as_good = |link| {
            link == route.link
                || !is_way_out(route)
                || scene.listed(link).is_some_and(|nic| nic.network().is_none())
        };
        let has_successor = in_use
            .iter()
            .any(|wanted| wanted.destination == route.destination && is_as_good(wanted.link));
        // A slip in `default_route_via` must not cost a private-only server its way out.
        let is_asked_for = route.metric == PRIVATE_DEFAULT_METRIC
            && scene.settings.default_route_via.is_some()
            && scene.listed(route.link).is_some();
        !in_use.iter().any(|wanted| is_ours(route, wanted))
            && has_evidence(scene, route.link)
            && (has_successor || !(is_way_out(route) || is_asked_for))
    };
    let leads_to_gateway_in_use = |route: &HostRoute| {
        let is_superseded = in_use
            .iter()
            .any(|wanted| (wanted.link, wanted.destination) == (route.link, route.destination));
        !is_superseded
            && ours().any(|other| {
                (other.link, other.gateway.map(IpNet::from))
                    == (route.link, Some(route.destination))
                    && !is_stale(other)
            })
    };
    for route in ours() {
        if scene.has_got_master(route.link) {
            plan.changes.push(removal(scene.observed, route, false));
        } else if is_stale(route) && !leads_to_gateway_in_use(route) {
            plan.changes.push(removal(scene.observed, route, is_way_out(route)));
        }
    }
}

fn has_evidence(scene: &Scene, link: u32) -> bool {
    let public = scene.settings.public && scene.knows(Part::Public);
    let private = scene.settings.private && scene.knows(Part::Private);
    scene.may_clear(link)
        && scene.is_sound(&[Part::Public, Part::Private, Part::Floating, Part::Routes], link)
        && match scene.listed(link) {
            Some(nic) if nic.network().is_some() => private,
            Some(_) => {
                public && (scene.settings.floating_ips || scene.instance.floating_ips.is_empty())
            }
            None => private && scene.knows(Part::Public),
        }
}

/// The public routes to the world and to the metadata service. Like the public address, they go
/// only for a successor.
fn is_way_out(route: &HostRoute) -> bool {
    let is_to_service = is_link_local(route.destination.addr());
    route.gateway.is_some()
        && route.metric != PRIVATE_DEFAULT_METRIC
        && (route.destination.prefix_len() == 0 || is_to_service)
}

pub(super) fn removal(observed: &Observed, route: &HostRoute, replaced: bool) -> Change {
    Change::RemoveRoute { device: observed.device(route.link), route: *route, replaced }
}
