//! What each cloud would say about a made-up server.

use base64::Engine;
use serde_json::{Value, json};

/// Stands in every field that must never be shown or stored.
pub const SECRET: &str = "SECRET-MARKER";

pub const SUMMARY: &str = "/hetzner/v1/metadata";
pub const NETWORKS: &str = "/hetzner/v1/metadata/private-networks";
pub const JSON: &str = "/metadata/v1.json";

pub trait Cloud {
    /// Each file under /sys/class/dmi/id.
    fn dmi(&self) -> [(&'static str, String); 2];
    /// The MACs of eth0, eth1 and so on.
    fn macs(&self) -> Vec<String>;
    /// Each path, with its body.
    fn documents(&self) -> Vec<(&'static str, String)>;
}

pub fn ssh_key(seed: u8) -> String {
    let blob = [&b"\0\0\0\x0bssh-ed25519\0\0\0\x20"[..], &[seed; 32]].concat();
    format!("ssh-ed25519 {} key-{seed}", base64::engine::general_purpose::STANDARD.encode(blob))
}

#[derive(Debug, Clone)]
pub struct Hetzner {
    pub id: u64,
    pub hostname: String,
    pub ipv4: Option<String>,
    pub ipv6: Option<String>,
    pub keys: Vec<String>,
    pub networks: Vec<Network>,
}

/// Network `n` is 10.n.0.0/16. In it the server is 10.n.1.2, and the gateway 10.n.0.1.
#[derive(Debug, Clone)]
pub struct Network {
    pub number: u8,
    pub name: String,
    pub aliases: Vec<String>,
}

impl Default for Hetzner {
    fn default() -> Self {
        Self {
            id: 4711,
            hostname: "web-1".into(),
            ipv4: Some("203.0.113.7".into()),
            ipv6: Some("2001:db8:7::1".into()),
            keys: vec![ssh_key(1)],
            networks: vec![Network::new(1, "backend", &["10.1.1.100"])],
        }
    }
}

impl Network {
    pub fn new(number: u8, name: &str, aliases: &[&str]) -> Self {
        Self { number, name: name.into(), aliases: aliases.iter().map(|&ip| ip.into()).collect() }
    }

    pub fn mac(&self) -> String {
        format!("86:00:00:aa:bb:{:02x}", self.number)
    }

    fn to_yaml(&self) -> String {
        let (n, mac, aliases) = (self.number, self.mac(), self.aliases.join(", "));
        let name = json!(self.name);
        format!(
            "- ip: 10.{n}.1.2\n  alias_ips: [{aliases}]\n  interface_num: {n}\n  \
             mac_address: {mac}\n  network_id: 90{n}\n  network_name: {name}\n  \
             network: 10.{n}.0.0/16\n  subnet: 10.{n}.1.0/24\n  gateway: 10.{n}.0.1\n"
        )
    }
}

impl Hetzner {
    pub const PUBLIC_MAC: &str = "96:00:00:aa:bb:00";

    /// The same server with these aliases in its first network.
    pub fn with_aliases(&self, aliases: &[&str]) -> Self {
        let mut changed = self.clone();
        changed.networks[0].aliases = aliases.iter().map(|&ip| ip.into()).collect();
        changed
    }

    fn has_public_nic(&self) -> bool {
        self.ipv4.is_some() || self.ipv6.is_some()
    }

    pub fn summary(&self) -> String {
        let mut config = " []".to_owned();
        if self.has_public_nic() {
            config = format!(
                "\n  - type: physical\n    name: eth0\n    mac_address: {}\n    subnets:\n    \
                 - type: dhcp\n      ipv4: true",
                Self::PUBLIC_MAC
            );
        }
        if let Some(ip) = &self.ipv6 {
            config += &format!(
                "\n    - type: static\n      ipv6: true\n      address: {ip}/64\n      \
                 gateway: fe80::1\n      dns_nameservers:\n      - 2001:db8::53"
            );
        }
        format!(
            "instance-id: {}\nhostname: {}\nregion: eu-central\navailability-zone: hel1-dc2\n\
             public-ipv4: \"{}\"\nlocal-ipv4: \"\"\npublic-keys: {}\nnetwork-config:\n  \
             version: 1\n  config:{config}\nvendor_data: |\n  password: {SECRET}\n",
            self.id,
            json!(self.hostname),
            self.ipv4.as_deref().unwrap_or_default(),
            json!(self.keys),
        )
    }

    pub fn network_list(&self) -> String {
        match &self.networks[..] {
            [] => "[]\n".to_owned(),
            networks => networks.iter().map(Network::to_yaml).collect(),
        }
    }
}

impl Cloud for Hetzner {
    fn dmi(&self) -> [(&'static str, String); 2] {
        [("sys_vendor", "Hetzner".into()), ("product_serial", self.id.to_string())]
    }

    fn macs(&self) -> Vec<String> {
        let public = self.has_public_nic().then(|| Self::PUBLIC_MAC.to_owned());
        public.into_iter().chain(self.networks.iter().map(Network::mac)).collect()
    }

    fn documents(&self) -> Vec<(&'static str, String)> {
        vec![(SUMMARY, self.summary()), (NETWORKS, self.network_list())]
    }
}

#[derive(Debug, Clone)]
pub struct DigitalOcean(pub Value);

impl Default for DigitalOcean {
    fn default() -> Self {
        let ipv4 = |ip, mask, via| json!({"ip_address": ip, "netmask": mask, "gateway": via});
        Self(json!({
            "droplet_id": 815,
            "hostname": "drop-1",
            "region": "fra1",
            "public_keys": [ssh_key(1)],
            "interfaces": {
                "private": [{
                    "mac": "02:d0:00:00:00:01",
                    "ipv4": ipv4("10.114.0.5", "255.255.240.0", "10.114.0.1"),
                }],
                "public": [{
                    "mac": "02:D0:00:00:00:00",
                    "ipv4": ipv4("198.51.100.20", "255.255.255.0", "198.51.100.1"),
                    "anchor_ipv4": ipv4("10.19.0.6", "255.255.0.0", "10.19.0.1"),
                    "ipv6": {
                        "ip_address": "2001:0DB8:00D0:0000:0000:0000:0000:00A1",
                        "cidr": 64,
                        "gateway": "2001:db8:d0::1",
                    },
                }],
            },
            "dns": {"nameservers": ["192.0.2.54", "192.0.2.53"]},
            "reserved_ip": {"ipv4": {"active": false}, "ipv6": {"active": false}},
            "tags": ["web"],
            "features": {"dhcp_enabled": false},
            "user_data": format!("#!/bin/sh\n# {SECRET}\n"),
            "vendor_data": SECRET,
            "auth_key": SECRET,
            "dotty_keys": [json!({"ssh_key": ssh_key(99), "actor_email": SECRET}).to_string()],
        }))
    }
}

impl Cloud for DigitalOcean {
    fn dmi(&self) -> [(&'static str, String); 2] {
        [("sys_vendor", "DigitalOcean".into()), ("product_serial", text(&self.0["droplet_id"]))]
    }

    fn macs(&self) -> Vec<String> {
        ["public", "private"].map(|kind| macs(&self.0["interfaces"][kind])).concat()
    }

    fn documents(&self) -> Vec<(&'static str, String)> {
        vec![(JSON, self.0.to_string())]
    }
}

#[derive(Debug, Clone)]
pub struct UpCloud(pub Value);

impl UpCloud {
    pub fn address(ip: &str, network: &str, gateway: &str) -> Value {
        json!({
            "address": ip, "network": network, "gateway": gateway, "dns": null,
            "family": if ip.contains(':') { "IPv6" } else { "IPv4" },
            "dhcp": true, "floating": false,
        })
    }

    pub fn floating(ip: &str) -> Value {
        let mut address = Self::address(ip, &format!("{ip}/32"), "");
        (address["dhcp"], address["floating"]) = (false.into(), true.into());
        address
    }

    pub fn nic(index: u8, kind: &str, addresses: Vec<Value>) -> Value {
        json!({
            "index": index, "type": kind, "mac": format!("02:0c:00:00:00:{index:02x}"),
            "network_id": format!("net-{index}"), "ip_addresses": addresses,
        })
    }
}

impl Default for UpCloud {
    fn default() -> Self {
        let nic = |index, kind, ip, network, gateway| {
            Self::nic(index, kind, vec![Self::address(ip, network, gateway)])
        };
        Self(json!({
            "cloud_name": "upcloud",
            "instance_id": "00aa11bb-0000-4000-8000-00000000c10d",
            "hostname": "up-1.example.org",
            "region": "fi-hel2",
            "public_keys": [ssh_key(1)],
            "tags": [],
            "network": {
                "dns": ["192.0.2.9"],
                "interfaces": [
                    nic(1, "public", "192.0.2.130", "192.0.2.128/25", "192.0.2.129"),
                    nic(2, "utility", "10.6.3.9", "10.6.0.0/22", "10.6.0.1"),
                    nic(3, "public", "2001:db8:c::cff:fe00:3", "2001:db8:c::/64", "2001:db8:c::1"),
                ],
            },
            "user_data": SECRET,
            "vendor_data": SECRET,
        }))
    }
}

impl Cloud for UpCloud {
    fn dmi(&self) -> [(&'static str, String); 2] {
        let uuid = text(&self.0["instance_id"]).to_uppercase();
        [("sys_vendor", "UpCloud".into()), ("product_uuid", uuid)]
    }

    fn macs(&self) -> Vec<String> {
        macs(&self.0["network"]["interfaces"])
    }

    fn documents(&self) -> Vec<(&'static str, String)> {
        vec![(JSON, self.0.to_string())]
    }
}

pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn macs(nics: &Value) -> Vec<String> {
    nics.as_array().into_iter().flatten().map(|nic| text(&nic["mac"])).collect()
}
