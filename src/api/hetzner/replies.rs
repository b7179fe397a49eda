//! The parts of the API's objects that the agent uses.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use serde::Deserialize;

use crate::api::client::Lenient;
use crate::api::servers::{Labels, is_unicast};

#[derive(Deserialize)]
pub struct Pagination {
    pub next_page: Option<u64>,
    pub total_entries: Lenient<u32>,
}

#[derive(Deserialize)]
pub struct Server {
    pub id: u64,
    pub name: String,
    pub status: Lenient<String>,
    /// An answer that does not say is no evidence that there are none.
    pub labels: Lenient<Labels>,
    pub public_net: Lenient<PublicNet>,
    private_net: Option<Vec<Attachment>>,
}

#[derive(Deserialize)]
pub struct PublicNet {
    pub ipv4: Lenient<PrimaryIp>,
    pub ipv6: Lenient<PrimaryIp>,
    /// Their ids.
    pub floating_ips: Lenient<Vec<u64>>,
}

#[derive(Deserialize)]
pub struct PrimaryIp {
    pub ip: Range,
}

/// A server's place on one private network.
#[derive(Deserialize)]
struct Attachment {
    network: Option<u64>,
    /// Null while the server is being attached.
    ip: Option<Range>,
    alias_ips: Option<Vec<Range>>,
}

#[derive(Deserialize)]
pub struct FloatingIp {
    pub id: u64,
    pub ip: Range,
    pub server: Option<u64>,
    pub blocked: Option<bool>,
}

#[derive(Deserialize)]
pub struct Action {
    pub id: u64,
    pub command: Option<String>,
    pub status: String,
    pub error: Lenient<ActionError>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct ActionError {
    pub code: String,
    pub message: String,
}

/// One address, or an IPv6 /64.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Range(pub IpNet);

impl Server {
    /// Its main address and its aliases on a network.
    pub fn addresses_on(&self, network: u64) -> Option<(IpAddr, Vec<IpAddr>)> {
        let found = self.private_net.iter().flatten().find(|it| it.network == Some(network))?;
        Some((found.ip?.host(), found.alias_ips.iter().flatten().map(|ip| ip.host()).collect()))
    }
}

impl Range {
    /// The address that goes on the NIC. By Hetzner's convention a server uses the `::1` of a /64.
    pub fn host(self) -> IpAddr {
        match self.0 {
            IpNet::V6(net) if net.prefix_len() == 64 => {
                Ipv6Addr::from_bits(net.network().to_bits() | 1).into()
            }
            single => single.addr(),
        }
    }
}

impl TryFrom<String> for Range {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_subnet = |net: &IpNet| matches!(net, IpNet::V6(net) if net.prefix_len() == 64);
        let single = text.parse().ok().filter(is_unicast).map(IpNet::from);
        single.or_else(|| text.parse().ok().filter(is_subnet)).map(Self).ok_or("no address")
    }
}
