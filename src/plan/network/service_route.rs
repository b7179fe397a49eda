//! Keeping the metadata service in reach after a DHCP outage.
//!
//! A client without a lease gives its NIC a link-local address, whose route hides the service.
//! dhcpcd keeps that even once the lease is back, if the agent has restored the leased address.

use std::net::IpAddr;

use super::{HostRoute, Scene};
use crate::instance::{Nic, Route};
use crate::provider::SERVICE_IP;

/// Gives the public NIC a route to the service beside its default route, if one is needed.
pub(super) fn add_if_hidden(scene: &Scene, nic: &mut Nic) {
    let service = IpAddr::V4(SERVICE_IP);
    let hides = |route: &HostRoute| {
        let is_self_assigned = route.source.is_some_and(is_link_local);
        is_self_assigned && route.destination.contains(&service) && !route.ours
    };
    let is_hidden = scene
        .observed
        .main_routes()
        .any(|route| hides(route) && scene.listed(route.link).is_some());
    let mut ways = nic.routes.iter().filter(|route| route.destination.contains(&service));
    if let (Some(&way), None) = (ways.next(), ways.next())
        && is_hidden
        && way.is_default()
        && nic.network().is_none()
    {
        nic.routes.push(Route { destination: service.into(), ..way });
    }
}

pub(super) fn is_link_local(ip: IpAddr) -> bool {
    matches!(ip, IpAddr::V4(ip) if ip.is_link_local())
}
