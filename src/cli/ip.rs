//! `agent ip`

use std::net::IpAddr;
use std::time::{Duration, Instant};

use ipnet::IpNet;

use super::project::{self, API_TIMEOUT};
use super::{Context, output};
use crate::api::hetzner::failover::{Alias, Moved};
use crate::api::hetzner::{Project, parse_id};
use crate::engine::extras;
use crate::engine::{Engine, Needs, Reader, Request, Scope};
use crate::error::{Error, Result};
use crate::fetch::Fetched;
use crate::host::network::netlink::Netlink;
use crate::instance::{Claim, Instance, Purpose};
use crate::plan::Severity;
use crate::store;
use crate::text::join;

/// Once the cloud has moved the address, the NIC must follow even if the move used up the time.
const SETTLE_TIME: Duration = Duration::from_secs(5);
const METADATA_PATIENCE: Duration = Duration::from_secs(1);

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
    /// A floating IP, an IPv6 floating /64, or an address inside one of this server's networks
    #[arg(value_parser = parse_address)]
    address: IpAddr,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let (held, address) = match args.action {
        Action::Claim(target) => (true, target.address),
        Action::Release(target) => (false, target.address),
    };
    let deadline = context.deadline(API_TIMEOUT);
    let mut client = project::client(context, "ip", deadline)?;
    crate::engine::require_root("ip", &[crate::plan::Step::Network])?;
    // The API replaces a server's whole list of aliases, so two edits at once would lose one.
    let turn = store::lock::CLAIM
        .take(deadline)
        .map_err(|error| Error::failed(format!("cannot lock {}: {error}", store::lock::CLAIM)))?;
    let mut fetched = metadata(context, deadline)?;
    let (claim, moved) =
        move_in_cloud(&mut Project(&mut client), &fetched.instance, address, held)?;
    let address = claim.address;
    let settled = settle(context, &mut fetched, claim);
    // A hook may claim an address too.
    drop(turn);
    crate::engine::hooks::run(context.settings.hook_timeout);
    settled.map_err(|error| {
        let state = if held { "routes" } else { "no longer routes" };
        Error::failed(format!("the cloud {state} {address} to this server, but: {error}"))
    })?;
    output::print(match (held, moved) {
        (true, Moved::Nothing) => format!("{address} is on this server already\n"),
        (true, Moved::Alone) => format!("claimed {address}\n"),
        (true, Moved::From(holder)) => format!("claimed {address} from {holder}\n"),
        (false, Moved::Nothing) => format!("{address} is not on this server\n"),
        (false, _) => format!("released {address}\n"),
    })
}

/// A failover does not wait for a silent metadata service if an earlier answer will do.
fn metadata(context: &Context, deadline: Instant) -> Result<Fetched> {
    let source = context.source()?;
    let earlier = store::metadata::load(source.provider).filter(|_| !context.has_own_source());
    let deadline = match earlier {
        Some(_) => deadline.min(Instant::now() + METADATA_PATIENCE),
        None => deadline,
    };
    Reader::new(source, true).fetch(Needs::Everything, deadline).or_else(|error| {
        let Some(earlier) = earlier else { return Err(error) };
        log::warn!("going on with the last good metadata: {error}");
        Ok(earlier)
    })
}

/// Puts the address on its NIC, or takes it off, without waiting for the metadata to agree.
fn settle(context: &Context, fetched: &mut Fetched, claim: Claim) -> Result<()> {
    let (address, held) = (claim.address, claim.held);
    let deadline = Instant::now() + SETTLE_TIME;
    extras::record_claim(&fetched.instance.id, claim, deadline)?;
    let scope = Scope { links: true, facts: true, ..Scope::default() };
    let request = Request { settings: &context.settings, scope, deadline, allows: &|_| true };
    let problems = Engine::new(false)?.apply(fetched, &request)?.plan.problems;
    let found = Netlink::open()
        .and_then(|mut netlink| netlink.addresses(0, &|found| found.net.addr() == address))
        .map_err(|error| Error::failed(format!("cannot read the addresses: {error}")))?;
    // Trouble with another NIC does not fail a move that has worked.
    let is_settled = found.is_empty() != held;
    let failures = problems.into_iter().filter(|problem| problem.severity == Severity::Failure);
    let failures = join(failures.map(|failure| failure.message), "; ");
    match (is_settled, failures.is_empty()) {
        (true, true) => {}
        (true, false) => log::warn!("{failures}"),
        (false, false) => return Err(Error::failed(failures)),
        (false, true) if held => log::warn!(
            "{address} is on no interface, since the agent is to leave that NIC or such addresses \
             alone; add it yourself, or see the settings under [network]"
        ),
        (false, true) => {
            log::warn!("{address} stays on its interface, where another program keeps it");
        }
    }
    Ok(())
}

fn move_in_cloud(
    project: &mut Project,
    instance: &Instance,
    ip: IpAddr,
    held: bool,
) -> Result<(Claim, Moved)> {
    if instance.nics.iter().flat_map(|nic| nic.ips(Purpose::Primary)).any(|own| own == ip) {
        return Err(Error::usage(format!(
            "{ip} is a main address of this server; only floating and alias IPs can move"
        )));
    }
    let me = parse_id(&instance.id)?;
    if let Some(network_id) = network_around(instance, ip) {
        let alias = Alias { network: parse_id(network_id)?, ip };
        let moved =
            if held { project.claim_alias(alias, me) } else { project.release_alias(alias, me) };
        return Ok((Claim { address: ip, network_id: Some(network_id.to_owned()), held }, moved?));
    }
    let floating = project.floating_ip(ip)?;
    let address = floating.address();
    if ip != address && ip != floating.range.network() {
        log::warn!("all of {} moves, and the agent keeps only {address} of it", floating.range);
    }
    if held && floating.blocked {
        log::warn!("Hetzner has blocked {address}, so it will carry no traffic; ask their support");
    }
    let moved = if held {
        project.claim_floating(&floating, me)
    } else {
        project.release_floating(&floating, me)
    };
    Ok((Claim { address, network_id: None, held }, moved?))
}

/// The id of the private network that holds `ip`. Where ranges overlap, the subnet decides.
fn network_around(instance: &Instance, ip: IpAddr) -> Option<&str> {
    let networks = || instance.nics.iter().filter_map(|nic| nic.network());
    let by_subnet = networks().find(|network| network.subnet.contains(&ip));
    by_subnet.or_else(|| networks().find(|network| network.network.contains(&ip)))?.id.as_deref()
}

/// Takes the prefix length with which the console and keepalived write an address.
fn parse_address(text: &str) -> Result<IpAddr, &'static str> {
    let with_prefix = |_| text.parse::<IpNet>().map(|net| net.addr());
    text.parse().or_else(with_prefix).map_err(|_| "it is not an IP address")
}
