//! The other servers, and the address at which this one reaches each.

use std::cmp::Ordering;
use std::net::IpAddr;
use std::time::Duration;

use super::Context;
use super::project::{self, API_TIMEOUT};
use crate::api::order::Order;
use crate::api::selector::Selector;
use crate::api::servers::{Peers, Search, Server};
use crate::api::{Client, Failure};
use crate::error::{Error, Result};
use crate::instance::{Instance, Neighbour, PrivateNetwork};
use crate::text::{join, quoted};
use crate::waiting;

/// Thousands of servers take hundreds of requests.
pub(super) const LONGEST_LISTING: Duration = Duration::from_secs(30 * 60);
const SORT_FIELDS: [&str; 5] = ["created", "id", "name", "address", "status"];

pub struct Peer {
    pub server: Server,
    pub address: Option<IpAddr>,
    /// The name of the network that `address` is on.
    pub network: Option<String>,
}

/// With a `network`, by name or id, only the peers that are on it.
pub fn list(
    context: &Context,
    selector: &str,
    network: Option<&str>,
    sort: &str,
) -> Result<Vec<Peer>> {
    let (cloud, api) = project::ability(context, "peers", |cloud| cloud.peers)?;
    let selector = api.selector(selector).map_err(Error::usage)?;
    let order = order(sort).map_err(Error::usage)?;
    let deadline = context.deadline(API_TIMEOUT);
    let mut client = project::connect(context, cloud, deadline)?;
    let instance = context.instance(deadline)?;
    if context.timeout.is_none() {
        client.go_on_while_answered(API_TIMEOUT, LONGEST_LISTING);
    }
    let mut peers = find(api, &mut client, &instance, &selector, &networks(&instance, network)?)?;
    peers.retain(|peer| network.is_none() || peer.server.shared.is_some());
    Ok(order.sort(peers, Peer::compare))
}

/// What `peers.hosts` needs of them, oldest first.
pub(super) fn neighbours(
    api: &dyn Peers,
    client: &mut Client,
    instance: &Instance,
    selector: &Selector,
) -> Result<Vec<Neighbour>, Failure> {
    let peers = find(api, client, instance, selector, &all_networks(instance))?;
    let oldest_first = order("created").map_err(Failure::refused)?;
    Ok(oldest_first.sort(peers, Peer::compare).iter().map(Peer::as_neighbour).collect())
}

/// Ties go by age and then by id, so that the order never depends on the API's.
fn order(fields: &str) -> Result<Order, String> {
    Order::parse(&format!("{fields},created,id"), &SORT_FIELDS)
}

fn find(
    api: &dyn Peers,
    client: &mut Client,
    instance: &Instance,
    selector: &Selector,
    networks: &[&PrivateNetwork],
) -> Result<Vec<Peer>, Failure> {
    // Without a public IPv4 of its own, a server reaches others over IPv6.
    let prefers_ipv6 = instance.public_ip(false).is_none() && instance.public_ip(true).is_some();
    let as_peer = |server: Server| {
        let ipv6_first = server.public_ipv6.filter(|_| prefers_ipv6);
        let public = ipv6_first.or(server.public_ipv4).or(server.public_ipv6);
        let (index, private) = server.shared.unzip();
        let network = index.and_then(|index| networks.get(index)?.name.clone());
        Peer { server, address: private.or(public), network }
    };
    let _wait = waiting::on("the list of servers");
    let servers = api.list(client, &Search { selector, own_id: &instance.id, networks })?;
    Ok(servers.into_iter().map(as_peer).collect())
}

impl Peer {
    pub fn as_neighbour(&self) -> Neighbour {
        Neighbour { name: self.server.name.clone(), address: self.address }
    }

    fn compare(&self, other: &Self, field: &str) -> Ordering {
        let (a, b) = (&self.server, &other.server);
        match field {
            // By length first, which puts numbers in their order.
            "id" => (a.id.len(), &a.id).cmp(&(b.id.len(), &b.id)),
            "name" => a.name.cmp(&b.name),
            "address" => self.address.cmp(&other.address),
            "status" => a.status.cmp(&b.status),
            _ => a.created.cmp(&b.created),
        }
    }
}

fn all_networks(instance: &Instance) -> Vec<&PrivateNetwork> {
    instance.private_nics().into_iter().map(|(_, network)| network).collect()
}

/// This server's networks in order of preference, or only the chosen one.
fn networks<'a>(instance: &'a Instance, chosen: Option<&str>) -> Result<Vec<&'a PrivateNetwork>> {
    let all = all_networks(instance);
    let Some(chosen) = chosen else { return Ok(all) };
    let by_name = all.iter().find(|network| network.name.as_deref() == Some(chosen));
    let found =
        by_name.or_else(|| all.iter().find(|network| network.id.as_deref() == Some(chosen)));
    found.map(|network| vec![*network]).ok_or_else(|| {
        let names = join(
            all.iter().filter_map(|network| {
                network.name.as_deref().or(network.id.as_deref()).map(quoted)
            }),
            ", ",
        );
        let known = if names.is_empty() { "none" } else { &names };
        Error::usage(format!("this server has no network {}; it has {known}", quoted(chosen)))
    })
}
