//! What only a provider's API knows about a server, and how it joins the metadata.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{Hostname, Instance, Nic, Part, Port, Purpose, Role, Route, SshKey};

/// `None` means "not known", which unlike an empty list withdraws nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Extras {
    pub labels: Option<BTreeMap<String, String>>,
    /// Host addresses: of an IPv6 /64, its `::1`.
    pub floating_ips: Option<Vec<IpAddr>>,
    pub ssh_keys: Option<PickedKeys>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peers: Option<PickedPeers>,
}

/// The account's keys that a selector picked.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PickedKeys {
    pub selector: String,
    pub keys: Vec<SshKey>,
}

/// The other servers that a selector picked, oldest first.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PickedPeers {
    pub selector: String,
    pub neighbours: Vec<Neighbour>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Neighbour {
    /// As the API gives it, unchecked.
    pub name: String,
    pub address: Option<IpAddr>,
}

/// An address that was just moved to or from this server. It overrules the metadata and the last
/// API answer for a short while, since both lag behind the move.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub address: IpAddr,
    /// The private network of an alias; `None` for a floating IP.
    pub network_id: Option<String>,
    /// Claimed, as opposed to released.
    pub held: bool,
    /// Of a floating IP that the metadata will come to list.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub place: Option<Place>,
}

/// Where on the server a floating IP goes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Place {
    PublicNic,
    /// With a default route over the public NIC, if its family has none.
    Loopback,
    /// Nowhere: the cloud delivers its traffic to another address.
    Translated,
}

impl Claim {
    /// A floating IP that the metadata never lists, and that therefore lives in [`Extras`].
    pub fn is_known_only_to_api(&self) -> bool {
        self.network_id.is_none() && self.place.is_none()
    }
}

impl Neighbour {
    /// Its line for a hosts file, or why it can have none.
    pub fn hosts_line(&self) -> Result<String, &'static str> {
        match self.address {
            None => Err("it has no public address and shares no network with this server"),
            Some(address) if self.name.len() <= 253 && Hostname::is_well_formed(&self.name) => {
                Ok(format!("{address} {}", self.name))
            }
            Some(_) => {
                Err("its name is no valid hostname, of letters, digits, inner hyphens and dots")
            }
        }
    }
}

impl Nic {
    pub fn takes_floating_ipv4(&self) -> bool {
        self.role == Role::Public && self.addresses.iter().any(|address| address.ip().is_ipv4())
    }
}

impl Extras {
    /// This answer, completed from an earlier one.
    pub fn or(self, earlier: Self) -> Self {
        Self {
            labels: self.labels.or(earlier.labels),
            floating_ips: self.floating_ips.or(earlier.floating_ips),
            ssh_keys: self.ssh_keys.or(earlier.ssh_keys),
            peers: self.peers.or(earlier.peers),
        }
    }
}

impl Instance {
    pub fn add_extras(&mut self, extras: &Extras) {
        if let Some(labels) = &extras.labels {
            self.labels.clone_from(labels);
        }
        if let Some(floating_ips) = &extras.floating_ips {
            self.unknown.retain(|part| *part != Part::Floating);
            floating_ips.iter().for_each(|ip| self.add_floating(*ip));
        }
        self.account_keys = extras.ssh_keys.as_ref().map(|picked| picked.keys.clone());
        self.peers = extras.peers.as_ref().map(|picked| picked.neighbours.clone());
    }

    /// Returns whether the metadata did not show the move yet.
    pub fn follow_move(&mut self, claim: &Claim) -> bool {
        match claim.place {
            Some(_) if self.floating_ips.contains(&claim.address) == claim.held => false,
            Some(place) if claim.held => {
                self.place_floating(claim.address, place);
                true
            }
            Some(_) => {
                self.remove_floating(claim.address);
                true
            }
            None => claim.is_known_only_to_api() || self.follow_alias_move(claim),
        }
    }

    fn follow_alias_move(&mut self, claim: &Claim) -> bool {
        let is_there = |nic: &&mut Nic| nic.network().is_some_and(|net| net.id == claim.network_id);
        let Some(nic) = self.nics.iter_mut().find(is_there) else { return false };
        let count = nic.addresses.len();
        if claim.held {
            nic.add_address(claim.address.into(), Purpose::Alias, false);
        } else {
            nic.addresses.retain(|a| !a.is_additional() || a.ip() != claim.address);
        }
        nic.addresses.len() != count
    }

    pub fn place_floating(&mut self, ip: IpAddr, place: Place) {
        self.floating_ips.push(ip);
        match place {
            Place::Translated => {}
            Place::PublicNic => {
                if let Some(nic) = self.nics.iter_mut().find(|nic| nic.takes_floating_ipv4()) {
                    nic.add_address(ip.into(), Purpose::Floating, false);
                }
            }
            Place::Loopback => {
                let destination = Route::everywhere(ip);
                if let Some(public) = self.nics.iter_mut().find(|nic| nic.role == Role::Public)
                    && !public.routes.iter().any(|route| route.destination == destination)
                {
                    public.routes.push(Route { destination, gateway: None, source: Some(ip) });
                }
                let mut loopback = Nic::new(Port::Loopback, Role::Public);
                loopback.add_address(ip.into(), Purpose::Floating, false);
                self.nics.push(loopback);
            }
        }
    }

    fn remove_floating(&mut self, ip: IpAddr) {
        self.floating_ips.retain(|held| *held != ip);
        for nic in &mut self.nics {
            nic.addresses.retain(|address| address.ip() != ip);
            nic.routes.retain(|route| route.source != Some(ip));
        }
        self.nics.retain(|nic| nic.port != Port::Loopback || !nic.addresses.is_empty());
    }

    fn add_floating(&mut self, ip: IpAddr) {
        self.floating_ips.push(ip);
        if let Some(nic) = self.nics.iter_mut().find(|nic| nic.role == Role::Public) {
            nic.add_address(ip.into(), Purpose::Floating, false);
        }
    }
}
