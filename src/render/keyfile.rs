//! nm-settings-keyfile(5).

use super::{Ini, Profile, next_hop};
use crate::instance::Mac;

/// With the MAC as its last group, a UUID that is the same at every run.
const UUID_START: &str = "6d657461-6461-8461-8167";
/// Above NetworkManager's automatic profiles and the agent's own DHCP profile.
const PRIORITY: u32 = 50;
/// An activation that fails for want of a lease would take the static addresses with it.
const NO_TIMEOUT: i32 = i32::MAX;

pub(super) fn write(nic: &Profile) -> String {
    let mut ini = Ini::default();
    let mac = nic.mac.unwrap_or(Mac([0; 6])).to_string();
    ini.section("connection")
        .set("id", format!("metadata-agent-{}", nic.id))
        .set("uuid", format!("{UUID_START}-{}", mac.replace(':', "")))
        .set("autoconnect-priority", PRIORITY);
    match nic.mac {
        Some(_) => ini
            .set("type", "ethernet")
            .section("ethernet")
            .set("mac-address", mac)
            .set_some("mtu", nic.mtu),
        None => ini.set("type", "loopback").set("interface-name", "lo"),
    };
    family(&mut ini, nic, false);
    family(&mut ini, nic, true);
    ini.0
}

fn family(ini: &mut Ini, nic: &Profile, ipv6: bool) {
    let is_automatic = if ipv6 { nic.slaac } else { nic.dhcp };
    let method = match () {
        () if is_automatic => "auto",
        () if nic.has_family(ipv6) => "manual",
        () if nic.mac.is_none() => "auto",
        () if ipv6 => "link-local",
        () => "disabled",
    };
    ini.section(if ipv6 { "ipv6" } else { "ipv4" }).set("method", method);
    if ipv6 && nic.mac.is_some() {
        // The cloud expects the address that follows from the MAC.
        ini.set("addr-gen-mode", "eui64").set("ip6-privacy", 0);
    }
    let routes =
        || nic.routes.iter().filter(|(route, _)| route.destination.addr().is_ipv6() == ipv6);
    if is_automatic && !ipv6 {
        let shuns_default = (nic.is_private || !nic.takes_lease_routes)
            && nic.lease_metric.is_none()
            && !routes().any(|(route, _)| route.is_default());
        ini.set("dhcp-timeout", NO_TIMEOUT)
            .set_some("ignore-auto-routes", (!nic.takes_lease_routes).then_some(true))
            .set_some("route-metric", nic.lease_metric)
            .set_some("never-default", shuns_default.then_some(true));
    }
    // The leased address too: NetworkManager 1.42 drops a route whose source is not there yet.
    for (n, address) in
        (1..).zip(nic.addresses.iter().filter(|address| address.ip().is_ipv6() == ipv6))
    {
        ini.set(&format!("address{n}"), address.net);
    }
    for (n, (route, metric)) in (1..).zip(routes()) {
        let next_hop = next_hop(route);
        ini.set(&format!("route{n}"), format!("{},{next_hop},{metric}", route.destination))
            .set_some(&format!("route{n}_options"), route.source.map(|ip| format!("src={ip}")));
    }
    let servers: String =
        nic.dns.iter().filter(|ip| ip.is_ipv6() == ipv6).map(|ip| format!("{ip};")).collect();
    ini.set_some("dns", Some(servers).filter(|servers| !servers.is_empty()));
}
