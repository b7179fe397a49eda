//! `agent ip`

use std::net::IpAddr;

use ipnet::IpNet;

use super::{Context, output};
use crate::engine::claim::{self, Moved};
use crate::error::Result;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Move a floating or alias IP to this server, and put it on the NIC
    Claim(Target),
    /// Take a floating or alias IP off this server, if it has it
    Release(Target),
}

#[derive(clap::Args)]
struct Target {
    /// A floating or reserved IP; on Hetzner also a /64, or an address in a private network
    #[arg(value_parser = parse_address)]
    address: IpAddr,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let (held, address) = match args.action {
        Action::Claim(target) => (true, target.address),
        Action::Release(target) => (false, target.address),
    };
    let (address, moved) = claim::set_held(context, address, held)?;
    output::print(match (held, moved) {
        (true, Moved::Nothing) => format!("{address} is on this server already\n"),
        (true, Moved::Alone) => format!("claimed {address}\n"),
        (true, Moved::From(holder)) => format!("claimed {address} from {holder}\n"),
        (false, Moved::Nothing) => format!("{address} is not on this server\n"),
        (false, _) => format!("released {address}\n"),
    })
}

/// Takes the prefix length with which the console and keepalived write an address.
fn parse_address(text: &str) -> Result<IpAddr, &'static str> {
    let with_prefix = |_| text.parse::<IpNet>().map(|net| net.addr());
    text.parse().or_else(with_prefix).map_err(|_| "it is not an IP address")
}
