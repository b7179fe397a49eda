//! A network interface with the addresses and routes that it should have.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::Mac;

#[derive(Debug, Clone, PartialEq)]
pub struct Nic {
    pub port: Port,
    pub role: Role,
    /// The largest MTU that the network carries.
    pub mtu: Option<u32>,
    /// In the order in which to add them: the oldest address is the kernel's default source.
    pub addresses: Vec<Address>,
    /// Without the on-link routes that gateways may need; see [`with_gateway_routes`].
    pub routes: Vec<Route>,
    /// The cloud runs a DHCP server on this NIC.
    pub dhcp: bool,
    /// The network's owner may hand out routes by DHCP that the metadata does not show.
    pub has_owners_routes: bool,
    /// Replies to its traffic may leave by another NIC, which strict reverse-path filtering forbids.
    pub asymmetric: bool,
}

/// How to find the NIC on the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Port {
    Mac(Mac),
    Loopback,
    /// The metadata gives no MAC, so the NIC yields facts but is never touched.
    Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Role {
    Public,
    Private(PrivateNetwork),
}

#[derive(Debug, Clone, PartialEq)]
pub struct PrivateNetwork {
    pub name: Option<String>,
    pub id: Option<String>,
    pub number: u32,
    /// This and `subnet` are [`Self::NO_RANGE`] where the metadata's value was odd.
    pub network: IpNet,
    pub subnet: IpNet,
    pub gateway: Option<IpAddr>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address {
    pub net: IpNet,
    pub purpose: Purpose,
    /// DHCP or SLAAC delivers it on a host that runs them.
    pub leased: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Primary,
    /// Where the cloud delivers traffic for a translated address. Neither public nor private.
    Anchor,
    Alias,
    Floating,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    pub destination: IpNet,
    pub gateway: Option<IpAddr>,
    pub source: Option<IpAddr>,
}

impl PrivateNetwork {
    /// It holds no usable address.
    pub const NO_RANGE: IpNet = IpNet::new_assert(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 32);
}

impl Nic {
    pub fn new(port: Port, role: Role) -> Self {
        let (addresses, routes) = (Vec::new(), Vec::new());
        Self {
            port,
            role,
            mtu: None,
            addresses,
            routes,
            dhcp: false,
            has_owners_routes: false,
            asymmetric: false,
        }
    }

    pub fn mac(&self) -> Option<Mac> {
        match self.port {
            Port::Mac(mac) => Some(mac),
            Port::Loopback | Port::Unknown => None,
        }
    }

    pub fn network(&self) -> Option<&PrivateNetwork> {
        match &self.role {
            Role::Private(network) => Some(network),
            Role::Public => None,
        }
    }

    pub fn ips(&self, purpose: Purpose) -> impl Iterator<Item = IpAddr> {
        self.addresses.iter().filter(move |address| address.purpose == purpose).map(Address::ip)
    }

    /// Adds an address unless the NIC has it already.
    pub fn add_address(&mut self, net: IpNet, purpose: Purpose, leased: bool) {
        if !self.addresses.iter().any(|address| address.ip() == net.addr()) {
            self.addresses.push(Address { net, purpose, leased });
        }
    }

    pub fn add_route(&mut self, destination: IpNet, gateway: IpAddr, source: IpAddr) {
        self.routes.push(Route { destination, gateway: Some(gateway), source: Some(source) });
    }

    /// What an operator calls this NIC.
    pub fn describe(&self) -> String {
        match (&self.role, self.port) {
            (_, Port::Loopback) => "loopback".to_owned(),
            (Role::Public, _) => "public network".to_owned(),
            (Role::Private(PrivateNetwork { name: Some(name), .. }), _) => {
                format!("private network {}", crate::text::quoted(name))
            }
            (Role::Private(network), _) => format!("private network {}", network.network),
        }
    }
}

impl Address {
    pub fn ip(&self) -> IpAddr {
        self.net.addr()
    }

    /// A floating address that DHCP delivers is the NIC's main one.
    pub fn is_leased_floating(&self) -> bool {
        self.purpose == Purpose::Floating && self.leased
    }

    /// An address that should receive traffic but never be chosen to start any.
    pub fn is_additional(&self) -> bool {
        matches!(self.purpose, Purpose::Alias | Purpose::Floating) && !self.leased
    }
}

impl Route {
    /// The default destination of `ip`'s family.
    pub fn everywhere(ip: IpAddr) -> IpNet {
        let any = match ip {
            IpAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
            IpAddr::V6(_) => IpAddr::from(Ipv6Addr::UNSPECIFIED),
        };
        IpNet::new_assert(any, 0)
    }

    pub fn is_default(&self) -> bool {
        self.destination.prefix_len() == 0
    }
}

/// `routes`, each preceded by an on-link route to its gateway if that lies in none of `subnets`.
/// Without one the kernel answers "invalid gateway".
pub fn with_gateway_routes(routes: &[Route], subnets: &[IpNet]) -> Vec<Route> {
    let mut all = Vec::new();
    for route in routes {
        let is_reachable = |gateway: &IpAddr| {
            matches!(gateway, IpAddr::V6(ip) if ip.is_unicast_link_local())
                || subnets.iter().any(|subnet| subnet.contains(gateway))
        };
        if let Some(gateway) = route.gateway.filter(|gateway| !is_reachable(gateway)) {
            let on_link = Route { destination: gateway.into(), gateway: None, ..*route };
            if !all.contains(&on_link) {
                all.push(on_link);
            }
        }
        all.push(*route);
    }
    all
}
