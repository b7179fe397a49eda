//! What scripts may know about the server, and the forms in which they get it.

pub mod afterburn;
mod key;
pub mod prometheus;
pub mod variables;

use std::net::IpAddr;

pub use key::Key;
use serde_json::{Value, json};

use crate::instance::{Instance, Mac, Nic, Part, PrivateNetwork, Purpose};

/// Each fact, and the parts of the metadata that it rests on.
const KEYS: [(&str, &[Part]); 16] = [
    ("provider", &[]),
    ("instance_id", &[]),
    ("hostname", &[Part::Hostname]),
    ("region", &[]),
    ("location", &[]),
    ("availability_zone", &[]),
    ("public_ipv4", &[Part::Public]),
    ("public_ipv6", &[Part::Public]),
    ("private_ipv4", &[Part::Private]),
    ("alias_ips", &[Part::Private, Part::Aliases]),
    ("floating_ips", &[Part::Public, Part::Floating]),
    ("private_networks", &[Part::Private, Part::Aliases, Part::Routes]),
    ("dns", &[Part::Dns]),
    ("ssh_keys", &[Part::Keys]),
    ("labels", &[]),
    ("tags", &[]),
];

/// A JSON object with every one of the keys.
#[derive(Debug, Clone, PartialEq)]
pub struct Facts(Value);

impl Facts {
    /// `name_of` gives the local name of the NIC with a MAC.
    pub fn new(instance: &Instance, name_of: &dyn Fn(Mac) -> Option<String>) -> Self {
        let private = instance.private_nics();
        let networks = private.iter().map(|(nic, network)| network_entry(nic, network, name_of));
        let labels = instance.labels.iter().map(|(key, value)| (key.clone(), json!(value)));
        Self(json!({
            "provider": instance.provider,
            "instance_id": instance.id,
            "hostname": instance.full_name,
            "region": instance.region,
            "location": instance.location,
            "availability_zone": instance.availability_zone,
            "public_ipv4": text(instance.public_ip(false)),
            "public_ipv6": text(instance.public_ip(true)),
            "private_ipv4": text(private.first().and_then(|(nic, _)| nic.ips(Purpose::Primary).next())),
            "alias_ips": sorted(&mut private.iter().flat_map(|(nic, _)| nic.ips(Purpose::Alias))),
            "floating_ips": sorted(&mut instance.floating_ips.iter().copied()),
            "private_networks": Value::from_iter(networks),
            "dns": Value::from_iter(instance.dns.iter().map(ToString::to_string)),
            "ssh_keys": Value::from_iter(instance.ssh_keys.iter().map(ToString::to_string)),
            "labels": Value::Object(labels.collect()),
            "tags": instance.tags,
        }))
    }

    /// `None` unless these are whole facts.
    pub fn parse(json: &[u8]) -> Option<Self> {
        let value: Value = serde_json::from_slice(json).ok()?;
        KEYS.iter().all(|(key, _)| value.get(key).is_some()).then_some(Self(value))
    }

    pub fn value(&self) -> &Value {
        &self.0
    }

    pub fn to_json(&self) -> String {
        format!("{:#}\n", self.0)
    }

    /// The keys whose values differ by more than their order. With nothing earlier, all of them.
    pub fn changed_since(&self, earlier: Option<&Self>) -> Vec<&'static str> {
        let is_same = |now: &Value, then: &Value| match (now.as_array(), then.as_array()) {
            (Some(now), Some(then)) => {
                now.len() == then.len() && now.iter().all(|item| then.contains(item))
            }
            _ => now == then,
        };
        let keys = KEYS.iter().map(|(key, _)| *key);
        keys.filter(|key| earlier.is_none_or(|earlier| !is_same(&self.0[key], &earlier.0[key])))
            .collect()
    }

    /// An odd value is no evidence that the earlier one has gone, here as for the planner.
    pub fn mend(&mut self, instance: &Instance, earlier: &Self) {
        if self.0["instance_id"] != earlier.0["instance_id"] {
            return;
        }
        for (key, parts) in KEYS {
            let is_flawed = |part: &Part| instance.flaws.iter().any(|flaw| flaw.part == *part);
            match (&mut self.0[key], &earlier.0[key]) {
                _ if !parts.iter().any(is_flawed) => {}
                (now @ Value::Null, then) => *now = then.clone(),
                (Value::Array(now), Value::Array(then)) if !then.iter().any(Value::is_object) => {
                    let lost: Vec<Value> =
                        then.iter().filter(|item| !now.contains(item)).cloned().collect();
                    now.extend(lost);
                }
                _ => {}
            }
        }
    }
}

fn network_entry(
    nic: &Nic,
    network: &PrivateNetwork,
    name_of: &dyn Fn(Mac) -> Option<String>,
) -> Value {
    let range = |range| text(Some(range).filter(|range| *range != PrivateNetwork::NO_RANGE));
    json!({
        "network_name": network.name,
        "network_id": network.id,
        "interface_num": network.number,
        "interface": nic.mac().and_then(name_of),
        "mac_address": text(nic.mac()),
        "ip": text(nic.ips(Purpose::Primary).next()),
        "alias_ips": sorted(&mut nic.ips(Purpose::Alias)),
        "network": range(network.network),
        "subnet": range(network.subnet),
        "gateway": text(network.gateway),
    })
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn sorted(ips: &mut dyn Iterator<Item = IpAddr>) -> Value {
    let mut ips = Vec::from_iter(ips);
    ips.sort_unstable();
    ips.dedup();
    ips.iter().map(ToString::to_string).collect()
}

/// A single value as bare text. Null is empty.
pub fn bare(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// The items of a list, or else the value itself. Null has none.
pub fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        single => std::slice::from_ref(single),
    }
}

pub fn is_missing(value: &Value) -> bool {
    items(value).is_empty() || value.as_object().is_some_and(|map| map.is_empty())
}

/// How `get` prints a value.
pub fn to_lines(value: &Value) -> String {
    if items(value).iter().any(|item| item.is_object() || item.is_array()) {
        format!("{value:#}\n")
    } else {
        items(value).iter().map(|item| bare(item) + "\n").collect()
    }
}
