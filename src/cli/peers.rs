//! `agent peers`

use std::net::IpAddr;

use serde_json::{Value, json};

use super::{Context, output};
use crate::engine::peers::{self, Peer};
use crate::error::Result;
use crate::instance::Hostname;
use crate::text::quoted;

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

pub fn run(args: Args, context: &Context) -> Result<()> {
    let peers = peers::list(context, &args.selector.unwrap_or_default(), args.network.as_deref())?;
    output::print(match args.format {
        Format::Json => format!("{:#}\n", Value::Array(peers.iter().map(describe).collect())),
        Format::Text => peers.iter().filter_map(|peer| line(peer, false)).collect(),
        Format::Hosts => peers.iter().filter_map(|peer| line(peer, true)).collect(),
    })
}

fn line(peer: &Peer, with_name: bool) -> Option<String> {
    let name = &peer.server.name;
    let problem = match peer.address {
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

fn describe(Peer { server, address, network }: &Peer) -> Value {
    let text = |ip: Option<IpAddr>| ip.map(|ip| ip.to_string());
    json!({
        "id": server.id,
        "name": server.name,
        "address": text(*address),
        "network": network,
        "public_ipv4": text(server.public_ipv4),
        "public_ipv6": text(server.public_ipv6),
        "status": server.status,
        "labels": server.labels,
    })
}
