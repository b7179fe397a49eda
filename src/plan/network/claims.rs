//! Whether adding an address or a route would take traffic that another program has arranged for.

use std::cmp::Reverse;
use std::net::IpAddr;

use ipnet::IpNet;

use super::service_route::is_link_local;
use super::{HostRoute, Link, MAIN_TABLE, Observed, Scene, wanted};
use crate::instance::{Nic, Port, Route};

/// What stands in the way of an addition.
pub(super) struct Claim {
    /// The destinations that the other program has arranged for.
    pub range: IpNet,
    /// Completes "… is left out, because".
    pub reason: String,
}

/// A default route, or a piece of one such as a VPN's `0.0.0.0/1`, is for all that has no better
/// way. It says nothing about any one destination.
fn is_catch_all(range: IpNet) -> bool {
    range.prefix_len() < if range.addr().is_ipv4() { 8 } else { 5 }
}

pub(super) fn is_host(range: IpNet) -> bool {
    range.prefix_len() == range.max_prefix_len()
}

/// The smaller of two ranges, if one holds the other.
fn overlap(a: IpNet, b: IpNet) -> Option<IpNet> {
    [(a, b), (b, a)].into_iter().find_map(|(outer, inner)| outer.contains(&inner).then_some(inner))
}

impl Scene<'_> {
    pub(super) fn claim_on_address(&self, nic: &Nic, link: &Link, ip: IpAddr) -> Option<Claim> {
        let (index, range) = (link.device.index, IpNet::from(ip));
        let mut holders = self.observed.foreign_addresses().filter(|found| found.link != index);
        let claim = match holders.find(|found| found.net.addr() == ip) {
            Some(found) => {
                let reason = format!("{} has that address", self.observed.device(found.link).name);
                Some(Claim { range, reason })
            }
            None => self.routed_elsewhere(index, range, true),
        };
        claim.filter(|_| !self.is_overruled(nic, link, range))
    }

    /// For a route that is not there yet.
    pub(super) fn claim_on_route(&self, nic: &Nic, link: &Link, route: &Route) -> Option<Claim> {
        let (index, range) = (link.device.index, route.destination);
        if self.is_overruled(nic, link, range) || self.observed.had.contains(&(index, range)) {
            return None;
        }
        // Bridges take all of 169.254.0.0/16 without meaning the metadata service.
        let is_to_service = is_link_local(range.addr());
        let claim = self.routed_elsewhere(index, range, false);
        let claim = claim.filter(|claim| !is_to_service || is_host(claim.range));
        claim.or_else(|| routed_otherwise(self.observed, link, route))
    }

    fn is_overruled(&self, nic: &Nic, link: &Link, range: IpNet) -> bool {
        self.settings.take_over.iter().any(|word| {
            let named = word.parse().or_else(|_| word.parse::<IpAddr>().map(IpNet::from));
            named.is_ok_and(|named| named.contains(&range))
                || wanted::is_called(nic, Some(&link.device.name), word)
        })
    }

    /// Follows the rules as the kernel does. A local address comes before all of them, and a route
    /// in the main table only before those that are left by then.
    fn routed_elsewhere(&self, link: u32, wanted: IpNet, is_address: bool) -> Option<Claim> {
        let mut is_outranked = is_address;
        for rule in &self.observed.rules {
            let Some(part) = overlap(wanted, rule.destination) else { continue };
            let counts = |range: IpNet| rule.min_prefix_len <= range.prefix_len();
            let in_table = || {
                let routes = self.observed.routes.iter();
                routes.filter(|route| route.table == rule.table && counts(route.destination))
            };
            let best = in_table()
                .filter(|route| route.destination.contains(&part))
                .min_by_key(|route| (Reverse(route.destination.prefix_len()), route.metric));
            let is_main = rule.table == MAIN_TABLE;
            let inside = in_table().filter(|route| !is_main && part.contains(&route.destination));
            for route in best.into_iter().chain(inside).filter(|_| is_outranked || is_main) {
                let range = overlap(route.destination, rule.destination).unwrap_or(part);
                if self.leads_to_others(route, link)
                    && (is_catch_all(wanted) || !is_catch_all(range))
                {
                    return Some(Claim { range, reason: describe(self.observed, route, range) });
                }
            }
            if !rule.is_conditional && part == wanted {
                if best.is_some() {
                    return None;
                }
                is_outranked |= is_main && counts(wanted);
            }
        }
        None
    }

    /// A range that is refused, or that goes over another of the cloud's NICs, is a fallback.
    fn leads_to_others(&self, route: &HostRoute, link: u32) -> bool {
        let is_fallback =
            route.rejects || self.listed(route.link).is_some_and(|nic| nic.port != Port::Loopback);
        !route.ours
            && (route.link != link || route.rejects)
            && (!is_fallback || is_host(route.destination))
    }
}

/// A wider route over the same NIC, with a gateway or a source of someone's choice.
fn routed_otherwise(observed: &Observed, link: &Link, route: &Route) -> Option<Claim> {
    let best = observed.best_route(route.destination)?;
    let differs =
        best.gateway != route.gateway || best.source.is_some_and(|ip| Some(ip) != route.source);
    let is_chosen = !best.ours
        && best.link == link.device.index
        && best.gateway.and(route.gateway).is_some()
        && !is_catch_all(best.destination);
    (is_chosen && differs).then(|| Claim {
        range: best.destination,
        reason: format!(
            "another program routes {} with another gateway or source",
            best.destination
        ),
    })
}

fn describe(observed: &Observed, route: &HostRoute, range: IpNet) -> String {
    let table = match route.table {
        MAIN_TABLE => String::new(),
        table => format!(" (table {table})"),
    };
    match route.link {
        _ if route.rejects => format!("another program blocks {range}{table}"),
        0 => format!("another program routes {range} elsewhere{table}"),
        link => format!("another program routes {range} to {}{table}", observed.device(link).name),
    }
}

impl Claim {
    pub fn message(&self, thing: &str, word: impl std::fmt::Display) -> String {
        format!(
            "{thing} is left out, because {}; to add it all the same, list \"{word}\" in \
             network.take_over",
            self.reason
        )
    }
}
