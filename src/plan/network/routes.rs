//! Which routes to add, and which of the agent's own to withdraw.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{HostRoute, Link, Observed, Scene};
use crate::instance::{Nic, Part, Route, with_gateway_routes};
use crate::plan::{Change, Plan, Rank, Severity};

/// Above the metrics of DHCP clients and network managers, so that their routes never collide with
/// the agent's and always win.
const METRIC: u32 = 2048;
/// A default route over a private network loses even to one that NetworkManager has penalised.
const PRIVATE_DEFAULT_METRIC: u32 = 65_535;

pub fn metric(nic: &Nic, route: &Route) -> u32 {
    if route.is_default() && nic.network().is_some() { PRIVATE_DEFAULT_METRIC } else { METRIC }
}

/// Returns the agent's routes that are wanted, both those that exist and those that it adds.
pub(super) fn add(scene: &Scene, plan: &mut Plan) -> Vec<HostRoute> {
    let mut in_use = Vec::new();
    for (nic, link) in &scene.placed {
        let (subnet_routes, subnets) = subnets(scene.observed, nic, link);
        let mut routes: Vec<Route> = subnet_routes.into_iter().chain(nic.routes.clone()).collect();
        for route in &nic.routes {
            pin_source(scene, nic, link, route, &mut in_use, plan);
        }
        routes.retain(|route| !is_served_by_others(scene.observed, link, route, plan));
        for route in with_gateway_routes(&routes, &subnets) {
            let is_gateway_route = !routes.contains(&route);
            if is_gateway_route && has_foreign(scene.observed, link, route.destination) {
                continue;
            }
            let wanted = on_host(scene.observed, nic, link, &route);
            if !in_use.iter().any(|there| is_ours(there, &wanted))
                && let Some(rank) = rank_to_add(scene.observed, &wanted)
            {
                let device = link.device.clone();
                plan.changes.push(Change::AddRoute { device, route: wanted, rank });
            }
            in_use.push(wanted);
        }
    }
    in_use
}

/// The routes that restore a subnet which the kernel no longer routes, and all subnets that will be
/// on the link.
fn subnets(observed: &Observed, nic: &Nic, link: &Link) -> (Vec<Route>, Vec<IpNet>) {
    let (mut routes, mut subnets) = (Vec::new(), Vec::new());
    for address in nic.addresses.iter().filter(|address| !address.is_additional()) {
        let subnet = address.net.trunc();
        if subnet.prefix_len() == subnet.max_prefix_len() || subnets.contains(&subnet) {
            continue;
        }
        let present = observed.address(link.device.index, address.ip());
        let comes_by_itself = present.is_none_or(|found| !link.up && found.net == address.net);
        if comes_by_itself || has_foreign(observed, link, subnet) {
            subnets.push(subnet);
        } else if present.is_some_and(|found| found.permanent) {
            // A lease without its subnet route is left so: the cloud may have meant that.
            routes.push(Route { destination: subnet, gateway: None, source: Some(address.ip()) });
            subnets.push(subnet);
        }
    }
    (routes, subnets)
}

fn has_foreign(observed: &Observed, link: &Link, destination: IpNet) -> bool {
    observed.routes_to(destination).any(|route| !route.ours && route.link == link.device.index)
}

/// Someone else's route to the same place stands, wherever it leads. One that the agent added
/// before that appeared stays too, as a fallback.
fn is_served_by_others(observed: &Observed, link: &Link, route: &Route, plan: &mut Plan) -> bool {
    let same_place = || observed.routes_to(route.destination);
    let is_there = |there: &HostRoute| {
        there.ours && there.link == link.device.index && there.gateway == route.gateway
    };
    if same_place().any(is_there) {
        return false;
    }
    if has_foreign(observed, link, route.destination) {
        return true;
    }
    let is_subnet = route.gateway.is_none() && !route.is_default();
    let leads_elsewhere = !is_subnet && same_place().any(|there| !there.ours);
    if leads_elsewhere && !route.is_default() {
        let message = format!(
            "another program routes {} past {}; that route is left as it is",
            route.destination, link.device.name
        );
        plan.report(Severity::Notice, message);
    }
    leads_elsewhere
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
/// re-added the primary one, that is an alias; a twin of the route, with a source, then goes first.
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
            });
            in_use.push(route);
        }
    }
    Some(())
}

pub(super) fn remove(scene: &Scene, in_use: &[HostRoute], plan: &mut Plan) {
    let ours = || scene.observed.routes.iter().filter(|route| route.ours);
    let is_stale = |route: &HostRoute| {
        let has_successor = in_use.iter().any(|wanted| wanted.destination == route.destination);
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
    for route in ours().filter(|route| is_stale(route) && !leads_to_gateway_in_use(route)) {
        plan.changes.push(removal(scene.observed, route, is_way_out(route)));
    }
}

fn has_evidence(scene: &Scene, link: u32) -> bool {
    let is_known = |part, is_enabled: bool| is_enabled && scene.instance.is_complete(part);
    let public = is_known(Part::Public, scene.settings.public);
    let private = is_known(Part::Private, scene.settings.private);
    scene.may_clear(link)
        && match scene.listed(link) {
            Some(nic) if nic.network().is_some() => private,
            Some(_) => {
                public && (scene.settings.floating_ips || scene.instance.floating_ips.is_empty())
            }
            None => private && scene.instance.is_complete(Part::Public),
        }
}

/// The public routes to the world and to the metadata service. Like the public address, they go
/// only for a successor.
fn is_way_out(route: &HostRoute) -> bool {
    let is_to_service = matches!(route.destination.addr(), IpAddr::V4(ip) if ip.is_link_local());
    route.gateway.is_some()
        && route.metric != PRIVATE_DEFAULT_METRIC
        && (route.destination.prefix_len() == 0 || is_to_service)
}

pub(super) fn removal(observed: &Observed, route: &HostRoute, replaced: bool) -> Change {
    Change::RemoveRoute { device: observed.device(route.link), route: *route, replaced }
}
