//! The part of the host's network that concerns the agent.

use std::cmp::Reverse;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::instance::{Address, Mac, Nic, Purpose, Role, Route};

pub const MAIN_TABLE: u32 = 254;

/// Addresses, routes and rules are in the kernel's order, which decides ties.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Observed {
    pub links: Vec<Link>,
    pub addresses: Vec<HostAddress>,
    pub routes: Vec<HostRoute>,
    pub rules: Vec<Rule>,
    pub ways: Vec<Way>,
    /// For each link, the addresses and destinations that the agent has had on it since the boot.
    pub had: Vec<(u32, IpNet)>,
    /// Those that another program has had there, and is given time to put back.
    pub awaited: Vec<(u32, IpNet)>,
    /// Someone asked for this run, so even a link that someone set down is brought up.
    pub may_raise: bool,
}

/// The index identifies a link. The name is for people, and udev may change it at any time.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Device {
    pub index: u32,
    pub name: String,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Link {
    pub device: Device,
    pub mac: Option<Mac>,
    /// Differs from `mac` in a bond.
    pub permanent_mac: Option<Mac>,
    /// The driver of a virtual link, such as `veth` or `bridge`.
    pub kind: Option<String>,
    pub mtu: u32,
    pub up: bool,
    pub loopback: bool,
    pub enslaved: bool,
    pub ipv6_disabled: bool,
    /// Strict reverse-path filtering is on.
    pub strict_source_check: bool,
    /// udev or a network manager has yet to finish with it.
    pub settling: bool,
    /// It has been up under this name since the boot.
    pub was_up: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct HostAddress {
    pub link: u32,
    pub net: IpNet,
    pub owner: Owner,
    /// It has no lifetime, so it is no lease.
    pub permanent: bool,
    pub tentative: bool,
    /// The route to its subnet has a metric of its own.
    pub has_metric: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Other,
    /// With what it was added as, unless that record is lost.
    Agent(Option<Kind>),
}

/// What an address is for. That decides which evidence it takes to remove it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Public,
    Anchor,
    Floating,
    Private,
    Alias,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HostRoute {
    /// 0 for a route with several next hops, or none.
    pub link: u32,
    pub destination: IpNet,
    pub gateway: Option<IpAddr>,
    pub source: Option<IpAddr>,
    pub metric: u32,
    pub ours: bool,
    pub table: u32,
    /// It refuses or drops what it covers.
    pub rejects: bool,
}

/// A policy rule that leads to a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rule {
    pub destination: IpNet,
    pub table: u32,
    /// Wider routes in the table are passed over.
    pub min_prefix_len: u8,
    /// It holds only for some packets, such as those with a mark or from an address.
    pub is_conditional: bool,
}

/// How the kernel would send a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Way {
    pub to: IpAddr,
    /// 0 if it would not.
    pub link: u32,
    pub gateway: Option<IpAddr>,
    pub source: Option<IpAddr>,
}

impl Observed {
    pub fn link(&self, index: u32) -> Option<&Link> {
        self.links.iter().find(|link| link.device.index == index)
    }

    /// The link with this MAC: the real device, if a bridge, bond or VLAN shares it.
    pub fn link_with(&self, mac: Mac) -> Option<&Link> {
        let candidates = self.links.iter().filter(|link| link.has_mac(mac));
        candidates.min_by_key(|link| (link.virtuality(), link.permanent_mac != Some(mac)))
    }

    pub fn addresses_on(&self, link: u32) -> impl Iterator<Item = &HostAddress> {
        self.addresses.iter().filter(move |address| address.link == link)
    }

    pub fn address(&self, link: u32, ip: IpAddr) -> Option<&HostAddress> {
        self.addresses_on(link).find(|address| address.net.addr() == ip)
    }

    pub fn foreign_addresses(&self) -> impl Iterator<Item = &HostAddress> {
        self.addresses.iter().filter(|address| address.owner == Owner::Other)
    }

    pub fn main_routes(&self) -> impl Iterator<Item = &HostRoute> {
        self.routes.iter().filter(|route| route.table == MAIN_TABLE)
    }

    pub fn routes_to(&self, destination: IpNet) -> impl Iterator<Item = &HostRoute> {
        self.main_routes().filter(move |route| route.destination == destination)
    }

    /// The main table's choice for a whole range.
    pub fn best_route(&self, range: IpNet) -> Option<&HostRoute> {
        let covering = self.main_routes().filter(|route| route.destination.contains(&range));
        covering.min_by_key(|route| (Reverse(route.destination.prefix_len()), route.metric))
    }

    pub fn device(&self, index: u32) -> Device {
        let unnamed = || Device { index, name: format!("#{index}") };
        self.link(index).map_or_else(unnamed, |link| link.device.clone())
    }
}

impl Rule {
    /// The rule that every host has.
    pub fn main(family_of: IpAddr) -> Self {
        let destination = Route::everywhere(family_of);
        Self { destination, table: MAIN_TABLE, min_prefix_len: 0, is_conditional: false }
    }
}

impl Link {
    pub fn has_mac(&self, mac: Mac) -> bool {
        self.mac == Some(mac) || self.permanent_mac == Some(mac)
    }

    /// 0 for hardware, 1 for what stands in for it in a container, 2 for what is built on either.
    pub fn virtuality(&self) -> u8 {
        match self.kind.as_deref() {
            None => 0,
            Some("veth" | "tun") => 1,
            Some(_) => 2,
        }
    }
}

impl Kind {
    pub fn of(nic: &Nic, address: &Address) -> Self {
        match (address.purpose, &nic.role) {
            (Purpose::Primary, Role::Public) => Self::Public,
            (Purpose::Primary, Role::Private(_)) => Self::Private,
            (Purpose::Anchor, _) => Self::Anchor,
            (Purpose::Alias, _) => Self::Alias,
            (Purpose::Floating, _) => Self::Floating,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Public => "public",
            Self::Anchor => "anchor",
            Self::Floating => "floating",
            Self::Private => "private",
            Self::Alias => "alias",
        }
    }
}
