//! The parts of the API's objects that the agent uses. Each reader gives `None` for an invalid one.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use serde_json::Value;

pub struct Server {
    pub id: u64,
    pub name: String,
    pub status: Option<String>,
    /// `None` if the answer does not say, which is no evidence that there are none.
    pub labels: Option<BTreeMap<String, String>>,
    pub public_ipv4: Option<IpAddr>,
    pub public_ipv6: Option<IpAddr>,
    /// `None` as for `labels`.
    pub floating_ip_ids: Option<Vec<u64>>,
    pub attachments: Vec<Attachment>,
}

/// A server's place on one private network.
pub struct Attachment {
    pub network: u64,
    pub ip: IpAddr,
    pub aliases: Vec<IpAddr>,
}

pub struct FloatingIp {
    pub id: u64,
    /// One IPv4 address, or an IPv6 /64.
    pub range: IpNet,
    pub server: Option<u64>,
    pub blocked: bool,
}

impl Server {
    pub(super) fn read(server: &Value) -> Option<Self> {
        let public = &server["public_net"];
        let public_ip = |family: &str| read_range(&public[family]["ip"]).map(host_address);
        let floating = public["floating_ips"].as_array();
        // One server that is still being attached must not spoil the whole list.
        let attached = items(&server["private_net"])?.iter().filter(|net| !net["ip"].is_null());
        Some(Self {
            id: server["id"].as_u64()?,
            name: server["name"].as_str()?.to_owned(),
            status: server["status"].as_str().map(str::to_owned),
            labels: read_labels(server),
            public_ipv4: public_ip("ipv4"),
            public_ipv6: public_ip("ipv6"),
            floating_ip_ids: floating.and_then(|ids| ids.iter().map(Value::as_u64).collect()),
            attachments: attached.map(Attachment::read).collect::<Option<_>>()?,
        })
    }

    pub fn attachment(&self, network: u64) -> Option<&Attachment> {
        self.attachments.iter().find(|attachment| attachment.network == network)
    }
}

impl Attachment {
    fn read(attachment: &Value) -> Option<Self> {
        Some(Self {
            network: attachment["network"].as_u64()?,
            ip: read_ip(&attachment["ip"])?,
            aliases: items(&attachment["alias_ips"])?.iter().map(read_ip).collect::<Option<_>>()?,
        })
    }
}

impl FloatingIp {
    pub(super) fn read(floating: &Value) -> Option<Self> {
        Some(Self {
            id: floating["id"].as_u64()?,
            range: read_range(&floating["ip"])?,
            server: floating["server"].as_u64(),
            blocked: floating["blocked"] == true,
        })
    }

    /// The address that goes on the NIC.
    pub fn address(&self) -> IpAddr {
        host_address(self.range)
    }
}

pub fn read_labels(object: &Value) -> Option<BTreeMap<String, String>> {
    let mut labels = BTreeMap::new();
    for (key, value) in object["labels"].as_object()? {
        labels.insert(key.clone(), value.as_str()?.to_owned());
    }
    Some(labels)
}

fn items(list: &Value) -> Option<&[Value]> {
    if list.is_null() { Some(&[]) } else { list.as_array().map(Vec::as_slice) }
}

fn read_ip(ip: &Value) -> Option<IpAddr> {
    let is_unicast = |ip: &IpAddr| !(ip.is_unspecified() || ip.is_loopback() || ip.is_multicast());
    ip.as_str()?.parse().ok().filter(is_unicast)
}

fn read_range(range: &Value) -> Option<IpNet> {
    let is_subnet = |net: &IpNet| matches!(net, IpNet::V6(net) if net.prefix_len() == 64);
    read_ip(range).map(IpNet::from).or_else(|| range.as_str()?.parse().ok().filter(is_subnet))
}

/// By Hetzner's convention a server uses the `::1` of its /64.
fn host_address(range: IpNet) -> IpAddr {
    match range {
        IpNet::V6(net) if net.prefix_len() == 64 => {
            Ipv6Addr::from_bits(net.network().to_bits() | 1).into()
        }
        single => single.addr(),
    }
}
