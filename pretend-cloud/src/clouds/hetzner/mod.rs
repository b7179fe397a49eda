//! A server at Hetzner Cloud. Its metadata and the API both tell what these fields say.

mod api;
mod metadata;

pub use api::*;
use serde::Deserialize;
use serde_json::{Value, json};

use super::SECRET;
use super::keys::ssh_key;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Hetzner {
    pub id: u64,
    pub hostname: String,
    pub public_mac: String,
    pub ipv4: Option<String>,
    /// The first address of its /64.
    pub ipv6: Option<String>,
    pub resolver: String,
    pub keys: Vec<String>,
    pub networks: Vec<Network>,
    pub user_data: Vec<u8>,
    pub vendor_data: String,
    /// Only the API tells it, as with `labels`.
    pub status: String,
    pub labels: Value,
}

/// A server's place in network `number`, which is 10.number.0.0/16 with the gateway 10.number.0.1.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    pub number: u8,
    pub id: u64,
    pub name: String,
    /// `None` while the server is being attached. The subnet is the /24 around it.
    pub ip: Option<String>,
    pub mac_address: String,
    pub aliases: Vec<String>,
}

impl Default for Hetzner {
    fn default() -> Self {
        Self {
            id: 4711,
            hostname: "web-1".into(),
            public_mac: Self::PUBLIC_MAC.into(),
            ipv4: Some("203.0.113.7".into()),
            ipv6: Some("2001:db8:7::1".into()),
            resolver: "2001:db8::53".into(),
            keys: vec![ssh_key(1)],
            networks: vec![Network::new(1, "backend", &["10.1.1.100"])],
            user_data: Vec::new(),
            vendor_data: format!("password: {SECRET}\n"),
            status: "running".into(),
            labels: json!({}),
        }
    }
}

impl Hetzner {
    /// That of the default server.
    pub const PUBLIC_MAC: &str = "96:00:00:aa:bb:00";

    /// One of many. It is named `server-ID`, and has 192.0.2.ID, 2001:db8:ID::1, and 10.N.0.ID on
    /// each network N, whose name is `net-N`.
    pub fn numbered(id: u8, networks: &[u8]) -> Self {
        let network = |&number: &u8| Network {
            id: number.into(),
            ip: Some(format!("10.{number}.0.{id}")),
            mac_address: format!("86:00:00:00:{number:02x}:{id:02x}"),
            ..Network::new(number, &format!("net-{number}"), &[])
        };
        Self {
            id: id.into(),
            hostname: format!("server-{id}"),
            public_mac: format!("96:00:00:00:00:{id:02x}"),
            ipv4: Some(format!("192.0.2.{id}")),
            ipv6: Some(format!("2001:db8:{id}::1")),
            keys: Vec::new(),
            networks: networks.iter().map(network).collect(),
            ..Self::default()
        }
    }

    /// The same server with these aliases in its first network.
    pub fn with_aliases(&self, aliases: &[&str]) -> Self {
        let mut changed = self.clone();
        changed.networks[0].set_aliases(aliases);
        changed
    }

    fn has_public_nic(&self) -> bool {
        self.ipv4.is_some() || self.ipv6.is_some()
    }
}

impl Network {
    /// The server is 10.number.1.2 there.
    pub fn new(number: u8, name: &str, aliases: &[&str]) -> Self {
        Self {
            number,
            id: format!("90{number}").parse().unwrap(),
            name: name.into(),
            ip: Some(format!("10.{number}.1.2")),
            mac_address: format!("86:00:00:aa:bb:{number:02x}"),
            aliases: aliases.iter().map(|&ip| ip.into()).collect(),
        }
    }

    pub fn mac(&self) -> String {
        self.mac_address.clone()
    }

    fn set_aliases(&mut self, aliases: &[&str]) {
        self.aliases = aliases.iter().map(|&ip| ip.into()).collect();
    }
}
