//! The wanted network as files for a network manager.

mod keyfile;
mod netplan;
mod networkd;

use std::net::IpAddr;

use ipnet::IpNet;

use crate::instance::{Address, Mac, Nic, Role, Route, with_gateway_routes};
use crate::plan::network::{PRIVATE_DEFAULT_METRIC, metric};

/// The first line of every file. A file without it is someone else's.
pub const HEADER: &str =
    "# Written by metadata-agent. `agent render` replaces or removes this file.\n";

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// .network files for /etc/systemd/network
    Networkd,
    /// One file for /etc/netplan, or for cloud-init as network-config version 2
    Netplan,
    /// Connection profiles for /etc/NetworkManager/system-connections
    NmKeyfile,
}

pub struct File {
    pub name: String,
    pub text: String,
}

/// What the three formats have to say about one NIC.
struct Profile {
    /// Unique, and safe in a file name.
    id: String,
    /// `None` for the loopback device.
    mac: Option<Mac>,
    mtu: Option<u32>,
    dhcp: bool,
    slaac: bool,
    /// The lease's routes are wanted. Elsewhere they could bring a second default route, or a dead
    /// route to the metadata service.
    takes_lease_routes: bool,
    /// They include a default route if the network's owner hands one out, but all lose to a public NIC's.
    lease_metric: Option<u32>,
    is_private: bool,
    addresses: Vec<Address>,
    /// Each with its metric.
    routes: Vec<(Route, u32)>,
    dns: Vec<IpAddr>,
}

impl Format {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Networkd => "network",
            Self::Netplan => "yaml",
            Self::NmKeyfile => "nmconnection",
        }
    }

    /// networkd reads its files as its own user. The other two refuse files that others can read.
    pub fn mode(self) -> u32 {
        match self {
            Self::Networkd => 0o644,
            Self::Netplan | Self::NmKeyfile => 0o600,
        }
    }

    pub fn files(self, nics: &[Nic], dns: &[IpAddr]) -> Vec<File> {
        let profiles = profiles(nics, dns);
        let file = |stem: String, text: String| File {
            name: format!("{stem}.{}", self.extension()),
            text: format!("{HEADER}{text}"),
        };
        let each = |prefix: &str, write: fn(&Profile) -> String| {
            profiles.iter().map(|nic| file(format!("{prefix}-{}", nic.id), write(nic))).collect()
        };
        match self {
            Self::Networkd => each("10-metadata-agent", networkd::write),
            Self::NmKeyfile => each("metadata-agent", keyfile::write),
            Self::Netplan => vec![file("60-metadata-agent".to_owned(), netplan::write(&profiles))],
        }
    }
}

fn profiles(nics: &[Nic], dns: &[IpAddr]) -> Vec<Profile> {
    let has_ipv4 = |nic: &&Nic| nic.dhcp || nic.addresses.iter().any(|a| a.ip().is_ipv4());
    let main = nics.iter().filter(has_ipv4).find(|nic| nic.role == Role::Public);
    let mut profiles: Vec<Profile> = nics
        .iter()
        .map(|nic| profile(nic, main.is_none_or(|main| main.port == nic.port)))
        .collect();
    for server in dns {
        let carries = |nic: &&mut Profile| nic.mac.is_some() && nic.has_family(server.is_ipv6());
        if let Some(nic) = profiles.iter_mut().find(carries) {
            nic.dns.push(*server);
        }
    }
    profiles
}

fn profile(nic: &Nic, takes_lease_routes: bool) -> Profile {
    let subnets: Vec<IpNet> = nic.addresses.iter().map(|address| address.net.trunc()).collect();
    let routes = with_gateway_routes(&nic.routes, &subnets);
    let role = if nic.network().is_some() { "private" } else { "public" };
    Profile {
        id: nic
            .mac()
            .map_or("lo".to_owned(), |mac| format!("{role}-{}", mac.to_string().replace(':', ""))),
        mac: nic.mac(),
        mtu: nic.mtu,
        dhcp: nic.dhcp,
        slaac: nic.addresses.iter().any(|address| address.leased && address.ip().is_ipv6()),
        takes_lease_routes: takes_lease_routes || nic.has_owners_routes,
        lease_metric: nic.has_owners_routes.then_some(PRIVATE_DEFAULT_METRIC),
        is_private: nic.network().is_some(),
        addresses: nic.addresses.clone(),
        routes: routes.iter().map(|route| (*route, metric(nic, route))).collect(),
        dns: Vec::new(),
    }
}

impl Profile {
    /// A SLAAC address is among them: it is the same one, and the routes name it as their source.
    fn addresses_beside_lease(&self) -> impl Iterator<Item = &Address> {
        let is_lease = |address: &Address| self.dhcp && address.leased && address.ip().is_ipv4();
        self.addresses.iter().filter(move |address| !is_lease(address))
    }

    fn has_family(&self, ipv6: bool) -> bool {
        (self.dhcp && !ipv6) || self.addresses.iter().any(|address| address.ip().is_ipv6() == ipv6)
    }
}

/// The all-zero address stands for no gateway.
fn next_hop(route: &Route) -> IpAddr {
    route.gateway.unwrap_or(Route::everywhere(route.destination.addr()).addr())
}

/// The INI form that networkd and NetworkManager share.
#[derive(Default)]
struct Ini(String);

impl Ini {
    fn section(&mut self, name: &str) -> &mut Self {
        self.0 += &format!("\n[{name}]\n");
        self
    }

    fn set(&mut self, key: &str, value: impl std::fmt::Display) -> &mut Self {
        self.0 += &format!("{key}={value}\n");
        self
    }

    fn set_some(&mut self, key: &str, value: Option<impl std::fmt::Display>) -> &mut Self {
        if let Some(value) = value {
            self.set(key, value);
        }
        self
    }
}
