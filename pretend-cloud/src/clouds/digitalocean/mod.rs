//! A droplet at DigitalOcean.

mod api;

pub use api::*;
use serde::Deserialize;
use serde_json::{Value, json};

use super::keys::ssh_key;
use super::{Address, Cloud, JSON, SECRET, macs, single_fields, text};

/// A droplet as its metadata document, which a test may bend into any shape.
#[derive(Debug, Clone)]
pub struct DigitalOcean(pub Value);

/// What makes a well-formed document.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Description {
    pub id: u64,
    pub hostname: String,
    pub region: String,
    pub keys: Vec<String>,
    pub tags: Vec<String>,
    pub public_mac: String,
    pub ipv4: Address,
    pub anchor: Address,
    pub ipv6: Address,
    pub vpc_mac: String,
    pub vpc: Address,
    pub resolvers: Vec<String>,
    pub reserved_ipv6: Option<String>,
    pub user_data: String,
    pub vendor_data: String,
}

impl Default for Description {
    fn default() -> Self {
        Self {
            id: 815,
            hostname: "drop-1".into(),
            region: "fra1".into(),
            keys: vec![ssh_key(1)],
            tags: vec!["web".into()],
            public_mac: "02:D0:00:00:00:00".into(),
            ipv4: Address::new("198.51.100.20", 24, "198.51.100.1"),
            anchor: Address::new("10.19.0.6", 16, "10.19.0.1"),
            ipv6: Address::new("2001:0DB8:00D0:0000:0000:0000:0000:00A1", 64, "2001:db8:d0::1"),
            vpc_mac: "02:d0:00:00:00:01".into(),
            vpc: Address::new("10.114.0.5", 20, "10.114.0.1"),
            resolvers: vec!["192.0.2.54".into(), "192.0.2.53".into()],
            reserved_ipv6: None,
            user_data: format!("#!/bin/sh\n# {SECRET}\n"),
            vendor_data: SECRET.into(),
        }
    }
}

impl Default for DigitalOcean {
    fn default() -> Self {
        Description::default().into()
    }
}

impl From<Description> for DigitalOcean {
    fn from(droplet: Description) -> Self {
        let ipv4 = |address: &Address| {
            let netmask = address.network().netmask();
            json!({"ip_address": address.ip, "netmask": netmask, "gateway": address.gateway})
        };
        let Address { ip, prefix, gateway } = &droplet.ipv6;
        let reserved_ipv6 = match &droplet.reserved_ipv6 {
            Some(ip) => json!({"active": true, "ip_address": ip}),
            None => json!({"active": false}),
        };
        let mut document = json!({
            "droplet_id": droplet.id,
            "hostname": droplet.hostname,
            "region": droplet.region,
            "public_keys": droplet.keys,
            "interfaces": {
                "private": [{"mac": droplet.vpc_mac, "ipv4": ipv4(&droplet.vpc)}],
                "public": [{
                    "mac": droplet.public_mac,
                    "ipv4": ipv4(&droplet.ipv4),
                    "anchor_ipv4": ipv4(&droplet.anchor),
                    "ipv6": {"ip_address": ip, "cidr": prefix, "gateway": gateway},
                }],
            },
            "dns": {"nameservers": droplet.resolvers},
            "reserved_ip": {"ipv4": {"active": false}, "ipv6": reserved_ipv6},
            "tags": droplet.tags,
            "features": {"dhcp_enabled": false},
            "vendor_data": droplet.vendor_data,
            "auth_key": SECRET,
            "dotty_keys": [json!({"ssh_key": ssh_key(99), "actor_email": SECRET}).to_string()],
        });
        if !droplet.user_data.is_empty() {
            document["user_data"] = droplet.user_data.into();
        }
        Self(document)
    }
}

impl DigitalOcean {
    /// One of many. It is named `server-ID`. With H and L for the bytes of its id, it has
    /// 198.18.H.L, 10.1.H.L and 2001:db8:d0::ID.
    pub fn numbered(id: u16, tags: &[&str]) -> Self {
        let [high, low] = id.to_be_bytes();
        let address = |start: &str| {
            Address::new(&format!("{start}.{high}.{low}"), 16, &format!("{start}.0.1"))
        };
        Self::from(Description {
            id: id.into(),
            hostname: format!("server-{id}"),
            keys: Vec::new(),
            tags: tags.iter().map(|&tag| tag.into()).collect(),
            public_mac: format!("02:d0:00:00:{high:02x}:{low:02x}"),
            ipv4: address("198.18"),
            anchor: address("10.19"),
            ipv6: Address::new(&format!("2001:db8:d0::{id}"), 64, "2001:db8:d0::1"),
            vpc_mac: format!("02:d0:00:01:{high:02x}:{low:02x}"),
            vpc: address("10.1"),
            ..Description::default()
        })
    }

    pub fn id(&self) -> String {
        text(&self.0["droplet_id"])
    }
}

impl Cloud for DigitalOcean {
    fn dmi(&self) -> [(&'static str, String); 2] {
        [("sys_vendor", "DigitalOcean".into()), ("product_serial", self.id())]
    }

    fn macs(&self) -> Vec<String> {
        ["public", "private"].map(|kind| macs(&self.0["interfaces"][kind])).concat()
    }

    fn documents(&self) -> Vec<(&'static str, String)> {
        vec![(JSON, self.0.to_string())]
    }

    fn single_values(&self) -> Vec<(String, Vec<u8>)> {
        let routes = [
            ("id", "droplet_id"),
            ("hostname", "hostname"),
            ("region", "region"),
            ("user-data", "user_data"),
            ("vendor-data", "vendor_data"),
        ];
        single_fields(&self.0, &routes)
    }
}
