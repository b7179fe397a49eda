//! The facts as "info" metrics, for node_exporter's textfile collector.

use serde_json::Value;

use super::{Facts, bare, items};
use crate::text::join;

const SERVER: [&str; 9] = [
    "provider",
    "instance_id",
    "hostname",
    "region",
    "location",
    "availability_zone",
    "public_ipv4",
    "public_ipv6",
    "private_ipv4",
];
const NETWORK: [&str; 7] =
    ["network_name", "network_id", "interface", "mac_address", "ip", "network", "subnet"];

pub fn to_text(facts: &Facts) -> String {
    let facts = &facts.0;
    let pick = |from: &Value, names: &[&str]| {
        join(names.iter().map(|name| label(name, &bare(&from[name]))), ",")
    };
    let each = |key: &str, name: &str| -> Vec<String> {
        items(&facts[key]).iter().map(|item| label(name, &bare(item))).collect()
    };
    let networks = items(&facts["private_networks"]).iter().map(|network| pick(network, &NETWORK));
    let labels = (facts["labels"].as_object().into_iter().flatten())
        .map(|(key, value)| format!("{},{}", label("key", key), label("value", &bare(value))));
    [
        family("info", "Who and where this server is.", vec![pick(facts, &SERVER)]),
        family("private_network_info", "A private network of this server.", networks.collect()),
        family("alias_ip_info", "An alias IP of this server.", each("alias_ips", "ip")),
        family("floating_ip_info", "A floating IP of this server.", each("floating_ips", "ip")),
        family("label_info", "A label of this server.", labels.collect()),
        family("tag_info", "A tag of this server.", each("tags", "tag")),
    ]
    .concat()
}

fn family(name: &str, help: &str, series: Vec<String>) -> String {
    let name = format!("metadata_agent_{name}");
    let mut text = String::new();
    for (n, labels) in series.iter().enumerate() {
        if n == 0 {
            text = format!("# HELP {name} {help}\n# TYPE {name} gauge\n");
        }
        // The collector rejects a file in which a series repeats.
        if !series[..n].contains(labels) {
            text += &format!("{name}{{{labels}}} 1\n");
        }
    }
    text
}

fn label(name: &str, value: &str) -> String {
    let value = value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    format!("{name}=\"{value}\"")
}
