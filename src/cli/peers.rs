//! `agent peers`

use std::net::IpAddr;

use serde_json::{Value, json};

use super::project::{self, API_TIMEOUT};
use super::{Context, output};
use crate::api::hetzner::{Project, Selector, Server, parse_id};
use crate::error::{Error, Result};
use crate::instance::{Hostname, Instance, PrivateNetwork};
use crate::text::{join, quoted};

#[derive(clap::Args)]
pub struct Args {
    /// A label selector, such as 'role=db,env in (prod,stage)' [default: every server]
    selector: Option<String>,
    /// Only the peers on this private network, by name or id
    #[arg(long, value_name = "NAME")]
    network: Option<String>,
    /// One address a line, a JSON array, or lines for /etc/hosts
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Hosts,
}

struct Peer<'a> {
    server: &'a Server,
    address: Option<IpAddr>,
    /// The network that `address` is on, unless it is public.
    network: Option<&'a PrivateNetwork>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let selector = Selector::parse(&args.selector.unwrap_or_default()).map_err(Error::usage)?;
    let deadline = context.deadline(API_TIMEOUT);
    let mut client = project::client(context, "peers", deadline)?;
    let instance = context.instance(deadline)?;
    let networks = networks(&instance, args.network.as_deref())?;
    let me = parse_id(&instance.id)?;
    let servers = Project(&mut client).servers(&selector)?;
    // Without a public IPv4 of its own, a server reaches others over IPv6.
    let prefers_ipv6 = instance.public_ip(false).is_none() && instance.public_ip(true).is_some();
    let peers = (servers.iter().filter(|server| server.id != me))
        .map(|server| Peer::new(server, &networks, prefers_ipv6))
        .filter(|peer| args.network.is_none() || peer.network.is_some());
    output::print(match args.format {
        Format::Json => format!("{:#}\n", Value::Array(peers.map(|peer| peer.json()).collect())),
        Format::Text => peers.filter_map(|peer| peer.line(false)).collect(),
        Format::Hosts => peers.filter_map(|peer| peer.line(true)).collect(),
    })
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

impl<'a> Peer<'a> {
    fn new(server: &'a Server, networks: &[&'a PrivateNetwork], prefers_ipv6: bool) -> Self {
        let shared = networks.iter().find_map(|network| {
            Some((*network, server.attachment(network.id.as_ref()?.parse().ok()?)?.ip))
        });
        let ipv6_first = server.public_ipv6.filter(|_| prefers_ipv6);
        let public = ipv6_first.or(server.public_ipv4).or(server.public_ipv6);
        let (network, private) = shared.unzip();
        Self { server, address: private.or(public), network }
    }

    fn line(&self, with_name: bool) -> Option<String> {
        let name = &self.server.name;
        let problem = match self.address {
            Some(address) if !with_name => return Some(format!("{address}\n")),
            Some(address) => match Hostname::parse(name) {
                Ok(name) => return Some(format!("{address} {name}\n")),
                Err(problem) => problem,
            },
            None => "it has no public address and shares no network with this server".to_owned(),
        };
        log::warn!("server {} is left out: {problem}", quoted(name));
        None
    }

    fn json(&self) -> Value {
        let text = |ip: Option<IpAddr>| ip.map(|ip| ip.to_string());
        json!({
            "id": self.server.id.to_string(),
            "name": self.server.name,
            "address": text(self.address),
            "network": self.network.and_then(|network| network.name.as_deref()),
            "public_ipv4": text(self.server.public_ipv4),
            "public_ipv6": text(self.server.public_ipv6),
            "status": self.server.status,
            "labels": self.server.labels.clone().unwrap_or_default(),
        })
    }
}
