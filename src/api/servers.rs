//! What an API knows about this server and the others.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::selector::Selector;
use super::{Client, Failure};
use crate::instance::{Extras, PrivateNetwork};
use crate::text::quoted;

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

    /// All that match, in any order.
    fn list(&self, client: &mut Client, search: &Search) -> Result<Vec<Server>, Failure>;

    /// How many servers the project has; `None` if the API does not say.
    fn count(&self, client: &mut Client) -> Result<Option<u32>, Failure>;
}

pub struct Search<'a> {
    pub selector: &'a Selector,
    pub own_id: &'a str,
    /// This server's, in order of preference.
    pub networks: &'a [&'a PrivateNetwork],
}

pub struct Server {
    pub id: String,
    /// Only says which of two servers is the older.
    pub created: u64,
    pub name: String,
    /// In the provider's own word.
    pub status: Option<String>,
    pub labels: Labels,
    pub public_ipv4: Option<IpAddr>,
    pub public_ipv6: Option<IpAddr>,
    /// The first of the search's networks that it is on, by its index, and its address there.
    pub shared: Option<(usize, IpAddr)>,
}

impl Search<'_> {
    /// An API's own filter may know only a part of the language, or get lost on the way.
    pub(super) fn wants(&self, id: &str, labels: &Labels) -> bool {
        id != self.own_id && self.selector.matches(labels)
    }
}

/// Whether a server could have this address.
pub(super) fn is_unicast(ip: &IpAddr) -> bool {
    !(ip.is_unspecified() || ip.is_loopback() || ip.is_multicast())
}

/// A server's or a network's id, which the metadata gives as text.
pub(super) fn parse_id(text: &str) -> Result<u64, Failure> {
    text.parse()
        .map_err(|_| Failure::refused(format!("the metadata's id {} is no number", quoted(text))))
}
