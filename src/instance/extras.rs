//! What only a provider's API knows about a server, and how it joins the metadata.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{Instance, Nic, Part, Purpose, Role, SshKey};

/// `None` means "not known", which unlike an empty list withdraws nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Extras {
    pub labels: Option<BTreeMap<String, String>>,
    /// Host addresses: of an IPv6 /64, its `::1`.
    pub floating_ips: Option<Vec<IpAddr>>,
    pub ssh_keys: Option<PickedKeys>,
}

/// The account's keys that a selector picked.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PickedKeys {
    pub selector: String,
    pub keys: Vec<SshKey>,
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
}

impl Extras {
    /// This answer, completed from an earlier one.
    pub fn or(self, earlier: Self) -> Self {
        Self {
            labels: self.labels.or(earlier.labels),
            floating_ips: self.floating_ips.or(earlier.floating_ips),
            ssh_keys: self.ssh_keys.or(earlier.ssh_keys),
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
    }

    /// Returns whether the metadata did not show the move yet.
    pub fn follow_alias_move(&mut self, claim: &Claim) -> bool {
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

    fn add_floating(&mut self, ip: IpAddr) {
        self.floating_ips.push(ip);
        if let Some(nic) = self.nics.iter_mut().find(|nic| nic.role == Role::Public) {
            nic.add_address(ip.into(), Purpose::Floating, false);
        }
    }
}
