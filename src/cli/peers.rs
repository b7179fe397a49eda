//! `agent peers`

use std::net::IpAddr;

use serde_json::{Value, json};

use super::{Context, output};
use crate::engine::peers::{self, Peer};
use crate::error::Result;
use crate::text::quoted;

#[derive(clap::Args)]
pub struct Args {
    /// Labels or tags, such as 'role=db,env in (prod,stage)' or 'db,!old' [default: every server]
    selector: Option<String>,
    /// Only the peers on this private network, by name or id
    #[arg(long, value_name = "NAME")]
    network: Option<String>,
    /// created, id, name, address or status; - in front reverses, commas join several
    #[arg(long, value_name = "FIELDS", allow_hyphen_values = true, default_value = "created")]
    sort: String,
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
    let peers = peers::list(
        context,
        &args.selector.unwrap_or_default(),
        args.network.as_deref(),
        &args.sort,
    )?;
    output::print(match args.format {
        Format::Json => format!("{:#}\n", Value::Array(peers.iter().map(describe).collect())),
        Format::Text => peers.iter().filter_map(|peer| line(peer, false)).collect(),
        Format::Hosts => peers.iter().filter_map(|peer| line(peer, true)).collect(),
    })
}

fn line(peer: &Peer, with_name: bool) -> Option<String> {
    let neighbour = peer.as_neighbour();
    let line = match neighbour.address {
        Some(address) if !with_name => Ok(address.to_string()),
        _ => neighbour.hosts_line(),
    };
    let warn =
        |problem: &&str| log::warn!("server {} is left out: {problem}", quoted(&neighbour.name));
    line.inspect_err(warn).ok().map(|line| line + "\n")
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
