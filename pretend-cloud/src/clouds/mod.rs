//! A folder per cloud: a made-up server with its metadata, and in `api/` the account that holds
//! such servers. The system tests check the APIs against the providers' own clients.

pub mod digitalocean;
pub mod hetzner;
pub mod keys;
pub mod upcloud;

use serde::Deserialize;
use serde_json::Value;

use crate::http::Api;

/// Stands in every field of the metadata that must never be shown or stored.
pub const SECRET: &str = "SECRET-MARKER";
/// Every token that the APIs accept contains it, so that one search finds any leak.
pub const SECRET_MARK: &str = "S3cret";

pub const SUMMARY: &str = "/hetzner/v1/metadata";
pub const NETWORKS: &str = "/hetzner/v1/metadata/private-networks";
pub const JSON: &str = "/metadata/v1.json";

/// One server, as its cloud presents it.
pub trait Cloud {
    /// Each file under /sys/class/dmi/id.
    fn dmi(&self) -> [(&'static str, String); 2];
    /// The MACs of eth0, eth1 and so on.
    fn macs(&self) -> Vec<String>;
    /// Each path, with its body.
    fn documents(&self) -> Vec<(&'static str, String)>;
    /// The paths that give one value each.
    fn single_values(&self) -> Vec<(String, Vec<u8>)> {
        Vec::new()
    }
}

/// An API whose state is also what its servers' metadata services tell.
pub trait Fleet: Api {
    type Server: Cloud;

    /// The server with this id, as it is now.
    fn server(&self, id: &str) -> Option<Self::Server>;
}

/// An address on a NIC, spelt as the document is to spell it.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Address {
    pub ip: String,
    pub prefix: u8,
    pub gateway: String,
}

impl Address {
    pub fn new(ip: &str, prefix: u8, gateway: &str) -> Self {
        Self { ip: ip.into(), prefix, gateway: gateway.into() }
    }

    fn network(&self) -> ipnet::IpNet {
        ipnet::IpNet::new(self.ip.parse().unwrap(), self.prefix).unwrap().trunc()
    }
}

pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn macs(nics: &Value) -> Vec<String> {
    nics.as_array().into_iter().flatten().map(|nic| text(&nic["mac"])).collect()
}

/// Takes the name of each route, with the field of a JSON document that it gives.
fn single_fields(document: &Value, routes: &[(&str, &str)]) -> Vec<(String, Vec<u8>)> {
    let route = |(name, field): &(&str, &str)| {
        Some((format!("/metadata/v1/{name}"), text(document.get(field)?).into()))
    };
    routes.iter().filter_map(route).collect()
}
