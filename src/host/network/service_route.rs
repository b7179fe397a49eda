//! The way that requests take to the metadata service.

use std::net::{IpAddr, Ipv4Addr};

use super::netlink::Netlink;

use crate::plan::network::{Link, MAIN_TABLE};

/// The link that the kernel chooses; `None` if it has no route.
pub fn chosen_link(service: Ipv4Addr) -> Option<Link> {
    let mut netlink = Netlink::open().ok()?;
    let index = netlink.way_to(service.into()).link;
    netlink.link(index).ok()?
}

pub fn has_prefix(link: &Link, mac_prefix: Option<[u8; 3]>) -> bool {
    link.mac.zip(mac_prefix).is_some_and(|(mac, prefix)| mac.0.starts_with(&prefix))
}

/// The NICs, neither private nor the kernel's choice, over which the main table also leads to the
/// service. The likeliest comes first.
pub fn detours(service: Ipv4Addr, private_mac_prefix: Option<[u8; 3]>) -> Vec<Link> {
    let service = IpAddr::from(service);
    let Ok(mut netlink) = Netlink::open() else { return Vec::new() };
    let chosen = netlink.way_to(service).link;
    let routes = netlink.routes(&|table, range| table == MAIN_TABLE && range.contains(&service));
    let mut routes = routes.unwrap_or_default();
    routes
        .retain(|route| route.destination.contains(&service) && ![0, chosen].contains(&route.link));
    let mut links: Vec<Link> = Vec::new();
    for link in routes.iter().filter_map(|route| netlink.link(route.link).ok()?) {
        let is_nic = link.mac.is_some() && !link.loopback && !has_prefix(&link, private_mac_prefix);
        if is_nic && !links.contains(&link) {
            let place = links.partition_point(|other| {
                (other.virtuality(), other.device.index) < (link.virtuality(), link.device.index)
            });
            links.insert(place, link);
        }
    }
    links
}

/// Whether the host has a NIC whose MAC says that it is private, and that satisfies `test`.
pub fn any_private_link(mac_prefix: Option<[u8; 3]>, test: &dyn Fn(&Link) -> bool) -> bool {
    let keep = |link: &Link| has_prefix(link, mac_prefix) && test(link);
    Netlink::open()
        .and_then(|mut netlink| netlink.links(&keep))
        .is_ok_and(|links| !links.is_empty())
}
