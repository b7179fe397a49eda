//! What an API knows about this server and the others.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::selector::Selector;
use super::{Client, Failure};
use crate::instance::{Extras, PrivateNetwork};

pub type Labels = BTreeMap<String, String>;
/// The address of each floating IP id. It never changes, so each id is looked up once.
pub type KnownFloating = Vec<(u64, IpAddr)>;

pub trait OwnServer: Sync {
    /// Fills in what the metadata leaves out. What was learned before a failure stays in `extras`.
    fn describe(
        &self,
        client: &mut Client,
        id: &str,
        known: &mut KnownFloating,
        extras: &mut Extras,
    ) -> Result<(), Failure>;
}

pub trait Peers: Sync {
    fn selector(&self, text: &str) -> Result<Selector, String>;

    /// All that match, oldest first. `networks` are this server's, in order of preference.
    fn list(
        &self,
        client: &mut Client,
        selector: &Selector,
        networks: &[&PrivateNetwork],
    ) -> Result<Vec<Server>, Failure>;

    /// How many servers the project has; `None` if the API does not say.
    fn count(&self, client: &mut Client) -> Result<Option<u32>, Failure>;
}

pub struct Server {
    pub id: String,
    pub name: String,
    /// In the provider's own word.
    pub status: Option<String>,
    pub labels: Labels,
    pub public_ipv4: Option<IpAddr>,
    pub public_ipv6: Option<IpAddr>,
    /// The first of the given networks that it is on, by its index, and its address there.
    pub shared: Option<(usize, IpAddr)>,
}

/// Whether a server could have this address.
pub(super) fn is_unicast(ip: &IpAddr) -> bool {
    !(ip.is_unspecified() || ip.is_loopback() || ip.is_multicast())
}
