//! A server at UpCloud.

mod api;

pub use api::*;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::keys::ssh_key;
use super::{Address, Cloud, JSON, SECRET, macs, single_fields, text};

/// A server as its metadata document, which a test may bend into any shape.
#[derive(Debug, Clone)]
pub struct UpCloud(pub Value);

/// What makes a well-formed document.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Description {
    pub id: String,
    pub hostname: String,
    pub keys: Vec<String>,
    pub nics: Vec<Nic>,
    pub resolvers: Vec<String>,
    pub disks: Vec<Disk>,
    pub user_data: String,
    pub vendor_data: String,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nic {
    /// `public`, `utility` or `private`.
    pub kind: String,
    pub mac: String,
    pub address: Address,
    pub dhcp: bool,
    pub floating_ips: Vec<String>,
}

#[derive(Debug, Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Disk {
    pub id: String,
    pub serial: String,
    pub size: u64,
    pub r#type: String,
    pub tier: String,
}

impl Default for Description {
    fn default() -> Self {
        let nic = |index, kind: &str, address| Nic {
            kind: kind.into(),
            mac: usual_mac(index),
            address,
            dhcp: true,
            floating_ips: Vec::new(),
        };
        Self {
            id: "00aa11bb-0000-4000-8000-00000000c10d".into(),
            hostname: "up-1.example.org".into(),
            keys: vec![ssh_key(1)],
            nics: vec![
                nic(1, "public", Address::new("192.0.2.130", 25, "192.0.2.129")),
                nic(2, "utility", Address::new("10.6.3.9", 22, "10.6.0.1")),
                nic(3, "public", Address::new("2001:db8:c::cff:fe00:3", 64, "2001:db8:c::1")),
            ],
            resolvers: vec!["192.0.2.9".into()],
            disks: Vec::new(),
            user_data: SECRET.into(),
            vendor_data: SECRET.into(),
        }
    }
}

impl Default for UpCloud {
    fn default() -> Self {
        Description::default().into()
    }
}

impl From<Description> for UpCloud {
    fn from(server: Description) -> Self {
        let interface = |(index, nic): (u8, Nic)| {
            let Address { ip, gateway, .. } = &nic.address;
            let mut main = Self::address(ip, &nic.address.network().to_string(), gateway);
            main["dhcp"] = nic.dhcp.into();
            let floating = nic.floating_ips.iter().map(|ip| Self::floating(ip));
            let mut entry =
                Self::nic(index, &nic.kind, [main].into_iter().chain(floating).collect());
            entry["mac"] = nic.mac.into();
            entry
        };
        let interfaces: Value = (1..).zip(server.nics).map(interface).collect();
        Self(json!({
            "cloud_name": "upcloud",
            "instance_id": server.id,
            "hostname": server.hostname,
            "region": "fi-hel2",
            "public_keys": server.keys,
            "tags": [],
            "network": {"dns": server.resolvers, "interfaces": interfaces},
            "storage": {"disks": server.disks},
            "user_data": server.user_data,
            "vendor_data": server.vendor_data,
        }))
    }
}

impl UpCloud {
    /// One of many. It is named `server-NUMBER`. With H and L for the bytes of its number, it has
    /// 198.18.H.L on its first NIC and 10.1.H.L on the utility network.
    pub fn numbered(number: u16) -> Self {
        let [high, low] = number.to_be_bytes();
        let nic = |index: u8, kind: &str, start: &str| Nic {
            kind: kind.into(),
            mac: format!("02:0c:00:{index:02x}:{high:02x}:{low:02x}"),
            address: Address::new(&format!("{start}.{high}.{low}"), 16, &format!("{start}.0.1")),
            dhcp: true,
            floating_ips: Vec::new(),
        };
        Self::from(Description {
            id: Self::uuid(number),
            hostname: format!("server-{number}"),
            keys: Vec::new(),
            nics: vec![nic(0, "public", "198.18"), nic(1, "utility", "10.1")],
            ..Description::default()
        })
    }

    pub fn uuid(number: u16) -> String {
        format!("00aa11bb-0000-4000-8000-{number:012}")
    }

    pub fn id(&self) -> String {
        text(&self.0["instance_id"])
    }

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
            "index": index, "type": kind, "mac": usual_mac(index),
            "network_id": format!("net-{index}"), "ip_addresses": addresses,
        })
    }
}

impl Cloud for UpCloud {
    fn dmi(&self) -> [(&'static str, String); 2] {
        [("sys_vendor", "UpCloud".into()), ("product_uuid", self.id().to_uppercase())]
    }

    fn macs(&self) -> Vec<String> {
        macs(&self.0["network"]["interfaces"])
    }

    fn documents(&self) -> Vec<(&'static str, String)> {
        vec![(JSON, self.0.to_string())]
    }

    fn single_values(&self) -> Vec<(String, Vec<u8>)> {
        let fields = ["instance_id", "hostname", "region", "user_data", "vendor_data"];
        single_fields(&self.0, &fields.map(|field| (field, field)))
    }
}

fn usual_mac(index: u8) -> String {
    format!("02:0c:00:00:00:{index:02x}")
}
