//! netplan(5), within the subset that cloud-init takes as network-config version 2.

use serde_json::{Map, Value, json};

use super::{Profile, next_hop};
use crate::instance::Route;

pub(super) fn write(nics: &[Profile]) -> String {
    let ethernets: Map<_, _> = nics.iter().map(|nic| (nic.id.clone(), ethernet(nic))).collect();
    crate::text::yaml::to_string(&json!({"network": {"version": 2, "ethernets": ethernets}}))
}

fn ethernet(nic: &Profile) -> Value {
    let mut entry = match nic.mac {
        Some(mac) => {
            json!({"match": {"macaddress": mac.to_string()}, "dhcp4": nic.dhcp, "accept-ra": nic.slaac})
        }
        None => json!({"match": {"name": "lo"}}),
    };
    if let Some(metric) = nic.lease_metric.filter(|_| nic.dhcp) {
        entry["dhcp4-overrides"] = json!({"route-metric": metric});
    } else if nic.dhcp && !nic.takes_lease_routes {
        entry["dhcp4-overrides"] = json!({"use-routes": false});
    }
    if let Some(mtu) = nic.mtu {
        entry["mtu"] = mtu.into();
    }
    let addresses: Vec<String> = nic.addresses_beside_lease().map(|a| a.net.to_string()).collect();
    if !addresses.is_empty() {
        entry["addresses"] = addresses.into();
    }
    if !nic.routes.is_empty() {
        entry["routes"] = nic.routes.iter().map(|(found, metric)| route(found, *metric)).collect();
    }
    if !nic.dns.is_empty() {
        entry["nameservers"]["addresses"] = nic.dns.iter().map(ToString::to_string).collect();
    }
    entry
}

fn route(route: &Route, metric: u32) -> Value {
    let mut entry = json!({"to": route.destination.to_string()});
    // cloud-init's ifupdown renderer crashes on a route without `via`.
    entry["via"] = next_hop(route).to_string().into();
    if route.gateway.is_none() {
        entry["scope"] = "link".into();
    }
    if let Some(source) = route.source {
        entry["from"] = source.to_string().into();
    }
    entry["metric"] = metric.into();
    entry
}
