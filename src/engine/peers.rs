//! The other servers, and the address at which this one reaches each.

use std::net::IpAddr;

use super::Context;
use super::project::{self, API_TIMEOUT};
use crate::api::selector::Selector;
use crate::api::servers::{Peers, Server};
use crate::api::{Client, Failure};
use crate::error::{Error, Result};
use crate::instance::{Instance, PrivateNetwork};
use crate::text::{join, quoted};

pub struct Peer {
    pub server: Server,
    pub address: Option<IpAddr>,
    /// The name of the network that `address` is on.
    pub network: Option<String>,
}

/// With a `network`, by name or id, only the peers that are on it.
pub fn list(context: &Context, selector: &str, network: Option<&str>) -> Result<Vec<Peer>> {
    let (cloud, api) = project::ability(context, "peers", |cloud| cloud.peers)?;
    let selector = api.selector(selector).map_err(Error::usage)?;
    let deadline = context.deadline(API_TIMEOUT);
    let mut client = project::connect(context, cloud, deadline)?;
    let instance = context.instance(deadline)?;
    let mut peers = find(api, &mut client, &instance, &selector, &networks(&instance, network)?)?;
    peers.retain(|peer| network.is_none() || peer.server.shared.is_some());
    Ok(peers)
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
    let servers = api.list(client, selector, networks)?.into_iter();
    Ok(servers.filter(|server| server.id != instance.id).map(as_peer).collect())
}

/// This server's networks in order of preference, or only the chosen one.
fn networks<'a>(instance: &'a Instance, chosen: Option<&str>) -> Result<Vec<&'a PrivateNetwork>> {
    let all: Vec<_> = instance.private_nics().into_iter().map(|(_, network)| network).collect();
    let Some(chosen) = chosen else { return Ok(all) };
    let by_name = all.iter().find(|network| network.name.as_deref() == Some(chosen));
    let found =
        by_name.or_else(|| all.iter().find(|network| network.id.as_deref() == Some(chosen)));
    found.map(|network| vec![*network]).ok_or_else(|| {
        let names =
            join(all.iter().filter_map(|network| network.name.as_deref().map(quoted)), ", ");
        let known = if names.is_empty() { "none" } else { &names };
        Error::usage(format!("this server has no network {}; it has {known}", quoted(chosen)))
    })
}
