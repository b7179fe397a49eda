//! This server and the others.
//!
//! The list of servers has no addresses. One request gives the account's public and utility ones,
//! but those on a private network are only in each server's details.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::replies::{Interface, IpAddress, Server};
use super::{PAGE_SIZE, UpCloud};
use crate::api::client::{Body, Listing, Page, Seam, escaped};
use crate::api::selector::Selector;
use crate::api::servers::{self, KnownFloating, OwnServer, Peers, Search, is_unicast};
use crate::api::{Client, Failure, Outcome};
use crate::instance::{Extras, PrivateNetwork};

/// For no more peers than this, their details are cheaper than all of the account's addresses.
const FEW: usize = 5;
/// The network that joins all of an account's servers. It has another id in each zone.
const UTILITY: &str = "utility";
const PUBLIC: &str = "public";

/// One address of a server.
struct Attached {
    /// [`PUBLIC`], [`UTILITY`], or a private network's id.
    network: String,
    ip: IpAddr,
    is_floating: bool,
}

impl OwnServer for UpCloud {
    fn describe(
        &self,
        client: &mut Client,
        id: &str,
        _: &mut KnownFloating,
        extras: &mut Extras,
    ) -> Result<(), Failure> {
        let server = details(client, id)?.read("/server").filter(|it: &Server| it.uuid == id);
        extras.labels = server.ok_or_else(|| client.unexpected("server"))?.labels();
        Ok(())
    }
}

impl Peers for UpCloud {
    fn selector(&self, text: &str) -> Result<Selector, String> {
        Selector::parse(text, |_| true, |_| true)
    }

    fn list(&self, client: &mut Client, search: &Search) -> Result<Vec<servers::Server>, Failure> {
        let mut listed = matching(client, search.selector)?;
        listed.retain(|server| search.wants(&server.uuid, &server.labels().unwrap_or_default()));
        let networks: Vec<&str> = search.networks.iter().map(|it| name_of(it)).collect();
        let is_worth_it = listed.len() > FEW && networks.first().is_none_or(|it| *it == UTILITY);
        let mut by_server = if is_worth_it { all_addresses(client)? } else { BTreeMap::new() };
        let settles = |found: &Vec<Attached>| {
            networks.iter().all(|it| *it == UTILITY) || found.iter().any(|it| it.network == UTILITY)
        };
        let mut peers = Vec::new();
        for server in listed {
            let found = match by_server.remove(&server.uuid).filter(settles) {
                Some(found) => found,
                None => match addresses_of(client, &server.uuid) {
                    // It was deleted since it was listed.
                    Err(failure) if failure.code == "SERVER_NOT_FOUND" => continue,
                    other => other?,
                },
            };
            peers.push(as_peer(server, &found, &networks));
        }
        Ok(peers)
    }

    /// The list has no total.
    fn count(&self, _: &mut Client) -> Result<Option<u32>, Failure> {
        Ok(None)
    }
}

/// At least those that match: the API knows no "not" and no "one of".
fn matching(client: &mut Client, selector: &Selector) -> Result<Vec<Server>, Failure> {
    const NOUN: &str = "list of servers";
    let is_key = |key: &str| (2..=32).contains(&key.len()) && key.is_ascii();
    let filter = |(key, values): (&str, Option<&[String]>)| match values {
        Some([value]) if !value.is_empty() => {
            format!("label={}&", escaped(&format!("{key}={value}")))
        }
        _ => format!("label={}&", escaped(key)),
    };
    let filters: String = selector.required().filter(|(key, _)| is_key(key)).map(filter).collect();
    client.list(&Listing {
        noun: NOUN,
        path: &|page| {
            format!(
                "/1.3/server?{filters}limit={PAGE_SIZE}&offset={}",
                (page - 1) * (PAGE_SIZE - 1)
            )
        },
        open: &|client, body, page| {
            let items: Vec<Server> = client.read(body, "/servers/server", NOUN)?;
            // A longer page is the whole list.
            let next = (items.len() as u64 == PAGE_SIZE).then_some(page + 1);
            Ok(Page { items, next, seam: Seam::Overlap })
        },
        id: |server| server.uuid.clone(),
    })
}

fn details(client: &mut Client, uuid: &str) -> Result<Body, Failure> {
    client.get(&format!("/1.3/server/{}", escaped(uuid)))
}

fn addresses_of(client: &mut Client, uuid: &str) -> Result<Vec<Attached>, Failure> {
    let body = details(client, uuid)?;
    let interfaces: Vec<Interface> =
        client.read(&body, "/server/networking/interfaces/interface", "server")?;
    let mut found = Vec::new();
    for Interface { r#type: kind, network, ip_addresses } in interfaces {
        let network = if kind == "private" { network.unwrap_or_default() } else { kind };
        let entries = ip_addresses.iter().flat_map(|list| &list.ip_address);
        found.extend(entries.filter_map(|entry| Attached::of(entry, &network)));
    }
    Ok(found)
}

/// The public and utility addresses of each server. None, if this account may not list them.
fn all_addresses(client: &mut Client) -> Result<BTreeMap<String, Vec<Attached>>, Failure> {
    let mut by_server = BTreeMap::<_, Vec<_>>::new();
    let entries: Vec<IpAddress> = match client.get("/1.3/ip_address") {
        Ok(body) => client.read(&body, "/ip_addresses/ip_address", "list of IP addresses")?,
        Err(failure) if failure.outcome == Outcome::Refused => return Ok(by_server),
        Err(failure) => return Err(failure),
    };
    for entry in &entries {
        if let Some((uuid, access)) = entry.holder().zip(entry.access.as_ref()) {
            by_server.entry(uuid.to_owned()).or_default().extend(Attached::of(entry, access));
        }
    }
    Ok(by_server)
}

fn name_of(network: &PrivateNetwork) -> &str {
    network.name.as_deref().filter(|name| *name == UTILITY).or(network.id.as_deref()).unwrap_or("?")
}

fn as_peer(server: Server, found: &[Attached], networks: &[&str]) -> servers::Server {
    // A floating address counts only if there is no other.
    let on = |network: &str, ipv6: bool| {
        let all = found.iter().filter(|it| it.network == network && it.ip.is_ipv6() == ipv6);
        all.min_by_key(|it| it.is_floating).map(|it| it.ip)
    };
    let shared = networks.iter().enumerate().find_map(|(index, network)| {
        Some((index, on(network, false).or_else(|| on(network, true))?))
    });
    servers::Server {
        labels: server.labels().unwrap_or_default(),
        id: server.uuid,
        created: server.created.0.unwrap_or(u64::MAX),
        name: server.hostname,
        status: server.state.0,
        public_ipv4: on(PUBLIC, false),
        public_ipv6: on(PUBLIC, true),
        shared,
    }
}

impl Attached {
    fn of(entry: &IpAddress, network: &str) -> Option<Self> {
        let ip = entry.address.0.filter(is_unicast)?;
        Some(Self { network: network.to_owned(), ip, is_floating: entry.is_floating() })
    }
}
