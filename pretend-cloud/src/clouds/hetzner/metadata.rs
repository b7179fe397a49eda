//! What Hetzner's metadata service says about a server.

use serde_json::json;

use super::{Hetzner, Network};
use crate::clouds::{Cloud, NETWORKS, SUMMARY};

const REGION: &str = "eu-central";
const ZONE: &str = "hel1-dc2";

impl Cloud for Hetzner {
    fn dmi(&self) -> [(&'static str, String); 2] {
        [("sys_vendor", "Hetzner".into()), ("product_serial", self.id.to_string())]
    }

    fn macs(&self) -> Vec<String> {
        let public = self.has_public_nic().then(|| self.public_mac.clone());
        public.into_iter().chain(self.networks.iter().map(Network::mac)).collect()
    }

    fn documents(&self) -> Vec<(&'static str, String)> {
        vec![(SUMMARY, self.summary()), (NETWORKS, self.network_list())]
    }

    fn single_values(&self) -> Vec<(String, Vec<u8>)> {
        let values = [
            ("instance-id", self.id.to_string()),
            ("hostname", self.hostname.clone()),
            ("region", REGION.into()),
            ("availability-zone", ZONE.into()),
            ("public-ipv4", self.ipv4.clone().unwrap_or_default()),
            ("public-keys", json!(self.keys).to_string()),
            ("network-config", self.network_config()),
        ];
        let routes = values.map(|(key, value)| (format!("{SUMMARY}/{key}"), value.into()));
        routes
            .into_iter()
            .chain([("/hetzner/v1/userdata".into(), self.user_data.clone())])
            .collect()
    }
}

impl Hetzner {
    pub fn summary(&self) -> String {
        format!(
            "instance-id: {}\nhostname: {}\nregion: {REGION}\navailability-zone: {ZONE}\n\
             public-ipv4: \"{}\"\nlocal-ipv4: \"\"\npublic-keys: {}\nnetwork-config:\n{}\
             vendor_data: |\n{}",
            self.id,
            quoted(&self.hostname),
            self.ipv4.as_deref().unwrap_or_default(),
            json!(self.keys),
            indented(&self.network_config()),
            indented(&self.vendor_data),
        )
    }

    pub fn network_list(&self) -> String {
        match &self.networks[..] {
            [] => "[]\n".to_owned(),
            networks => networks.iter().map(entry).collect(),
        }
    }

    fn network_config(&self) -> String {
        if !self.has_public_nic() {
            return "version: 1\nconfig: []\n".into();
        }
        let Self { public_mac, resolver, .. } = self;
        let ipv6 = self.ipv6.as_ref().map(|ip| {
            format!(
                "  - type: static\n    ipv6: true\n    address: {ip}/64\n    \
                 gateway: fe80::1\n    dns_nameservers:\n    - {resolver}\n"
            )
        });
        format!(
            "version: 1\nconfig:\n- type: physical\n  name: eth0\n  mac_address: {public_mac}\n  \
             subnets:\n  - type: dhcp\n    ipv4: true\n{}",
            ipv6.unwrap_or_default()
        )
    }
}

fn entry(network: &Network) -> String {
    let Network { number: n, id, mac_address, .. } = network;
    let (name, aliases) = (quoted(&network.name), network.aliases.join(", "));
    let ip = network.ip.as_deref().unwrap_or_default();
    let subnet = ip.rsplit_once('.').map_or(format!("10.{n}.0"), |(start, _)| start.into());
    format!(
        "- ip: {ip}\n  alias_ips: [{aliases}]\n  interface_num: {n}\n  \
         mac_address: {mac_address}\n  network_id: {id}\n  network_name: {name}\n  \
         network: 10.{n}.0.0/16\n  subnet: {subnet}.0/24\n  gateway: 10.{n}.0.1\n"
    )
}

/// JSON's quoting would leave in characters that YAML forbids, or takes for line breaks.
fn quoted(text: &str) -> String {
    let escape = |letter| match letter {
        '"' | '\\' => format!("\\{letter}"),
        ' '..='~' => letter.into(),
        _ => format!("\\U{:08x}", u32::from(letter)),
    };
    format!("\"{}\"", String::from_iter(text.chars().map(escape)))
}

fn indented(text: &str) -> String {
    text.lines().map(|line| format!("  {line}\n")).collect()
}
