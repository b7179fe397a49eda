//! The way that requests take to the metadata service.

use std::net::{IpAddr, Ipv4Addr};

use super::netlink::Netlink;
use crate::instance::Route;
use crate::plan::network::Link;

/// The link that the kernel chooses; `None` if it has no route.
pub fn chosen_link(service: Ipv4Addr) -> Option<Link> {
    let mut netlink = Netlink::open().ok()?;
    let index = netlink.link_toward(service.into())?;
    netlink.link(index).ok()?
}

pub fn has_prefix(link: &Link, mac_prefix: Option<[u8; 3]>) -> bool {
    link.mac.zip(mac_prefix).is_some_and(|(mac, prefix)| mac.0.starts_with(&prefix))
}

/// The name of a NIC, neither private nor the kernel's choice, that also has a route to the service.
pub fn detour(service: Ipv4Addr, private_mac_prefix: Option<[u8; 3]>) -> Option<String> {
    let service = IpAddr::from(service);
    let mut netlink = Netlink::open().ok()?;
    let chosen = netlink.link_toward(service);
    let routes = netlink.routes(&[service.into(), Route::everywhere(service)]).ok()?;
    let others = routes.iter().filter(|route| {
        route.destination.contains(&service) && route.link != 0 && Some(route.link) != chosen
    });
    others
        .filter_map(|route| netlink.link(route.link).ok()?)
        .find(|link| link.mac.is_some() && !link.loopback && !has_prefix(link, private_mac_prefix))
        .map(|link| link.device.name)
}

/// Whether the host has a NIC whose MAC says that it is private, and that satisfies `test`.
pub fn any_private_link(mac_prefix: Option<[u8; 3]>, test: &dyn Fn(&Link) -> bool) -> bool {
    let keep = |link: &Link| has_prefix(link, mac_prefix) && test(link);
    Netlink::open()
        .and_then(|mut netlink| netlink.links(&keep))
        .is_ok_and(|links| !links.is_empty())
}
