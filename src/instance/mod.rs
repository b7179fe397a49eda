//! What a server is, in checked types and with no provider's name.

mod extras;
mod hostname;
mod mac;
mod nic;
mod ssh_key;

use std::collections::BTreeMap;
use std::net::IpAddr;

pub use extras::{Claim, Extras, Neighbour, PickedKeys, PickedPeers, Place};
pub use hostname::Hostname;
pub use mac::Mac;
pub use nic::{Address, Nic, Port, PrivateNetwork, Purpose, Role, Route, with_gateway_routes};
pub use ssh_key::SshKey;

use crate::error::{Error, Result};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Instance {
    pub provider: &'static str,
    pub id: String,
    /// The cloud's name for the server, which may be one that Linux does not take.
    pub full_name: Option<String>,
    /// The nearest to it that Linux does.
    pub hostname: Option<Hostname>,
    pub region: Option<String>,
    pub location: Option<String>,
    pub availability_zone: Option<String>,
    /// Public NICs come in order of preference, private ones in the document's order.
    pub nics: Vec<Nic>,
    /// Includes addresses that the cloud translates, which are on no NIC.
    pub floating_ips: Vec<IpAddr>,
    pub dns: Vec<IpAddr>,
    pub ssh_keys: Vec<SshKey>,
    /// The keys that the settings select from the provider's account, once they are known.
    pub account_keys: Option<Vec<SshKey>>,
    /// The servers that `peers.hosts` selects, once they are known.
    pub peers: Option<Vec<Neighbour>>,
    pub labels: BTreeMap<String, String>,
    pub tags: Vec<String>,
    /// Entries that were left out because they are invalid.
    pub flaws: Vec<Flaw>,
    /// Parts on which the answer was silent. Silence is no evidence that they are empty.
    pub unknown: Vec<Part>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Hostname,
    /// The public NICs and their main addresses.
    Public,
    /// The private NICs and their main addresses.
    Private,
    Aliases,
    Floating,
    /// Gateways and ranges.
    Routes,
    Dns,
    Keys,
    /// What only describes, such as the region or a network's name.
    Description,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Flaw {
    pub part: Part,
    /// The NIC in whose entry it stands, if that is known.
    pub nic: Option<Mac>,
    pub message: String,
}

impl Flaw {
    pub fn warning(&self) -> String {
        format!(
            "odd metadata is left out: {}. Correct it in the provider's console, or report it with \
             the output of `agent snapshot DIR`",
            self.message
        )
    }
}

impl Instance {
    /// Whether absence from this answer is good evidence that something was withdrawn.
    pub fn is_complete(&self, part: Part) -> bool {
        !self.unknown.contains(&part) && !self.flaws.iter().any(|flaw| flaw.part == part)
    }

    /// Fails if an odd value was left out of a part for which `matters` holds.
    pub fn require_valid(&self, matters: impl Fn(Part) -> bool) -> Result<()> {
        let first = self.flaws.iter().find(|flaw| matters(flaw.part));
        first.map_or(Ok(()), |flaw| Err(Error::no_metadata(flaw.warning())))
    }

    pub fn public_nics(&self) -> impl Iterator<Item = &Nic> {
        self.nics.iter().filter(|nic| nic.role == Role::Public)
    }

    /// Sorted by `interface_num`, which the order of a document does not follow.
    pub fn private_nics(&self) -> Vec<(&Nic, &PrivateNetwork)> {
        let mut nics =
            Vec::from_iter(self.nics.iter().filter_map(|nic| Some((nic, nic.network()?))));
        nics.sort_by_key(|(_, network)| network.number);
        nics
    }

    /// The main public address of a family. A floating one counts only if there is no other.
    pub fn public_ip(&self, ipv6: bool) -> Option<IpAddr> {
        let addresses = || self.public_nics().flat_map(|nic| &nic.addresses);
        let of_family = |address: &&Address| address.ip().is_ipv6() == ipv6;
        let main = addresses().filter(of_family).find(|a| a.purpose == Purpose::Primary);
        let floating = || addresses().filter(of_family).find(|a| a.is_leased_floating());
        main.or_else(floating).map(Address::ip)
    }

    pub fn macs(&self) -> Vec<Mac> {
        self.nics.iter().filter_map(Nic::mac).collect()
    }
}
