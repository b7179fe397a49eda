//! The other droplets. A tag counts as a label without a value.

use std::collections::BTreeSet;
use std::net::IpAddr;

use serde::Deserialize;

use super::paging::{List, total};
use super::{DigitalOcean, reserved};
use crate::api::client::{Lenient, escaped};
use crate::api::selector::Selector;
use crate::api::servers::{Peers, Search, Server, is_unicast};
use crate::api::{Client, Failure};
use crate::text::quoted;

const NOUN: &str = "list of droplets";

#[derive(Deserialize)]
struct Droplet {
    id: u64,
    name: String,
    status: Lenient<String>,
    tags: Option<Vec<String>>,
    networks: Option<Networks>,
}

#[derive(Deserialize)]
struct Networks {
    v4: Option<Vec<Address>>,
    v6: Option<Vec<Address>>,
}

#[derive(Deserialize)]
struct Address {
    ip_address: Lenient<IpAddr>,
    r#type: Option<String>,
}

impl Peers for DigitalOcean {
    fn selector(&self, text: &str) -> Result<Selector, String> {
        let selector = Selector::parse(text, |_| true, |_| true)?;
        for (key, values) in selector.required() {
            if values.is_some_and(|values| !values.contains(&String::new())) {
                log::warn!(
                    "no droplet can match: {} is asked for a value, but a tag has none; name the \
                     whole tag, such as db or role:db",
                    quoted(key)
                );
            }
        }
        Ok(selector)
    }

    fn list(&self, client: &mut Client, search: &Search) -> Result<Vec<Server>, Failure> {
        // The API filters by one tag, and by nothing else at the same time.
        let tag = search.selector.required().map(|(key, _)| key).find(|key| is_tag(key));
        let filter = tag.map(|tag| format!("tag_name={}&", escaped(tag))).unwrap_or_default();
        let mut all = droplets(client, &filter)?;
        let shows_no_tags = |droplet: &Droplet| droplet.tags.as_ref().is_none_or(Vec::is_empty);
        if tag.is_some() && !all.is_empty() && all.iter().all(shows_no_tags) {
            let problem = "it shows no tags; give the token the scope tag:read".to_owned();
            return Err(client.failure(NOUN, Failure::refused(problem)));
        }
        // Only this lists the GPU droplets for certain.
        let gpus = droplets(client, "type=gpus&")?;
        let listed: BTreeSet<u64> = all.iter().map(|droplet| droplet.id).collect();
        all.extend(gpus.into_iter().filter(|droplet| !listed.contains(&droplet.id)));
        all.retain(|droplet| search.wants(&droplet.id.to_string(), &droplet.labels()));
        let reserved = reserved_among(client, &all)?;
        Ok(all.into_iter().map(|droplet| droplet.into_peer(search, &reserved)).collect())
    }

    fn count(&self, client: &mut Client) -> Result<Option<u32>, Failure> {
        Ok(total(&client.get("/v2/droplets?per_page=1")?))
    }
}

fn droplets(client: &mut Client, filter: &str) -> Result<Vec<Droplet>, Failure> {
    let list = List { noun: NOUN, route: &format!("/v2/droplets?{filter}"), items: "/droplets" };
    list.read(client, |droplet: &Droplet| droplet.id.to_string())
}

/// A reserved IPv4 address may be listed beside a droplet's own, and looks just like it.
fn reserved_among(client: &mut Client, droplets: &[Droplet]) -> Result<Vec<IpAddr>, Failure> {
    let has_two = |droplet: &Droplet| droplet.ips("public").filter(IpAddr::is_ipv4).count() > 1;
    if !droplets.iter().any(has_two) {
        return Ok(Vec::new());
    }
    match reserved::list(client, false) {
        Ok(all) => Ok(all.iter().map(|reserved| reserved.ip).collect()),
        // Either address reaches the droplet, so this is not worth a scope.
        Err(failure) if failure.is_denied() => Ok(Vec::new()),
        Err(failure) => Err(failure),
    }
}

fn is_tag(text: &str) -> bool {
    text.len() <= 255 && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-:".contains(&b))
}

impl Droplet {
    fn labels(&self) -> crate::api::servers::Labels {
        self.tags.iter().flatten().map(|tag| (tag.clone(), String::new())).collect()
    }

    fn ips(&self, kind: &str) -> impl Iterator<Item = IpAddr> {
        let all = self.networks.iter().flat_map(|both| [&both.v4, &both.v6]).flatten().flatten();
        let of_kind = all.filter(move |address| address.r#type.as_deref() == Some(kind));
        of_kind.filter_map(|address| address.ip_address.0).filter(is_unicast)
    }

    fn into_peer(self, search: &Search, reserved: &[IpAddr]) -> Server {
        // An account's VPC ranges never overlap, so an address in this subnet is in this VPC.
        let shared = search.networks.iter().enumerate().find_map(|(index, network)| {
            Some((index, self.ips("private").find(|ip| network.subnet.contains(ip))?))
        });
        let own = || self.ips("public").filter(|ip| !reserved.contains(ip));
        let (public_ipv4, public_ipv6) = (own().find(IpAddr::is_ipv4), own().find(IpAddr::is_ipv6));
        Server {
            id: self.id.to_string(),
            created: self.id,
            labels: self.labels(),
            name: self.name,
            status: self.status.0,
            public_ipv4,
            public_ipv6,
            shared,
        }
    }
}
