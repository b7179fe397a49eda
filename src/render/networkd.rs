//! systemd.network(5).

use super::{Ini, Profile};

pub(super) fn write(nic: &Profile) -> String {
    let mut ini = Ini::default();
    match nic.mac {
        // The type keeps a bridge, bond or VLAN with the same MAC from matching.
        Some(mac) => ini.section("Match").set("MACAddress", mac).set("Type", "ether"),
        None => ini.section("Match").set("Name", "lo"),
    };
    if let Some(mtu) = nic.mtu {
        ini.section("Link").set("MTUBytes", mtu);
    }
    ini.section("Network")
        .set("DHCP", if nic.dhcp { "ipv4" } else { "no" })
        .set("IPv6AcceptRA", if nic.slaac { "yes" } else { "no" })
        .set_some("IPv6PrivacyExtensions", nic.slaac.then_some("no"));
    for server in &nic.dns {
        ini.set("DNS", server);
    }
    if let Some(metric) = nic.lease_metric.filter(|_| nic.dhcp) {
        ini.section("DHCPv4")
            .set("UseGateway", "yes")
            .set("UseRoutes", "yes")
            .set("RouteMetric", metric);
    } else if nic.dhcp && (nic.is_private || !nic.takes_lease_routes) {
        ini.section("DHCPv4")
            .set("UseGateway", "no")
            .set("UseRoutes", if nic.takes_lease_routes { "yes" } else { "no" });
    }
    for address in nic.addresses_beside_lease() {
        let is_passive = address.ip().is_ipv6() && address.is_additional() && nic.mac.is_some();
        ini.section("Address")
            .set("Address", address.net)
            .set_some("PreferredLifetime", is_passive.then_some(0));
    }
    for (route, metric) in &nic.routes {
        let is_on_link = route.gateway.is_none() && route.destination.addr().is_ipv4();
        ini.section("Route")
            .set("Destination", route.destination)
            .set_some("Gateway", route.gateway)
            .set_some("Scope", is_on_link.then_some("link"))
            .set_some("PreferredSource", route.source)
            .set("Metric", metric);
    }
    ini.0
}
