//! Moving an address to this server, or off it: in the cloud, then on the NIC.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::project::{self, API_TIMEOUT};
use super::{Context, Engine, Needs, Reader, Request, Scope, extras};
pub use crate::api::addresses::Moved;
use crate::error::{Error, Result};
use crate::fetch::Fetched;
use crate::instance::{Address, Claim, Place, Purpose};
use crate::plan::{Severity, Step};
use crate::store::{self, lock};
use crate::text::join;
use crate::waiting;

/// Once the cloud has moved the address, the NIC must follow even if the move used up the time.
const SETTLE_TIME: Duration = Duration::from_secs(5);
const METADATA_PATIENCE: Duration = Duration::from_secs(1);

/// Claims `ip` if `held`, and else releases it. Returns the address that stands for it on this
/// server, and what there was to do.
pub fn set_held(context: &Context, ip: IpAddr, held: bool) -> Result<(IpAddr, Moved)> {
    let deadline = context.deadline(API_TIMEOUT);
    let (cloud, api) = project::ability(context, "ip", |cloud| cloud.addresses)?;
    let mut client = project::connect(context, cloud, deadline)?;
    super::require_root("ip", &[Step::Network])?;
    // An API may replace a server's whole list of aliases, so two edits at once would lose one.
    let turn = (lock::CLAIM.take(deadline))
        .map_err(|error| Error::failed(format!("cannot lock {}: {error}", lock::CLAIM)))?;
    let mut fetched = metadata(context, deadline)?;
    // A floating IP can be a NIC's only address, and releasing it would then cut the server off.
    let is_main =
        |own: &Address| own.purpose == Purpose::Primary || (!held && own.is_leased_floating());
    let addresses = fetched.instance.nics.iter().flat_map(|nic| &nic.addresses);
    if addresses.filter(|own| own.ip() == ip).any(is_main) {
        return Err(Error::usage(format!(
            "{ip} is a main address of this server; only floating and alias IPs can move"
        )));
    }
    let (claim, moved) = {
        let _wait = waiting::on(format!("the cloud to move {ip}"));
        api.set_held(&mut client, &fetched.instance, ip, held)?
    };
    let address = claim.address;
    let settled = settle(context, &mut fetched, claim);
    // A hook may claim an address too.
    drop(turn);
    super::hooks::run(context.settings.hook_timeout);
    settled.map(|()| (address, moved)).map_err(|error| {
        let state = if held { "routes" } else { "no longer routes" };
        Error::failed(format!("the cloud {state} {address} to this server, but: {error}"))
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
    let is_translated = claim.place == Some(Place::Translated);
    let deadline = Instant::now() + SETTLE_TIME;
    extras::record_claim(&fetched.instance.id, claim, deadline)?;
    let scope = Scope { links: true, facts: true, ..Scope::default() };
    let request = Request { settings: &context.settings, scope, deadline, allows: &|_| true };
    let problems = Engine::new(false)?.apply(fetched, &request)?.plan.problems;
    let is_there = crate::host::network::has_address(address)
        .map_err(|error| Error::failed(format!("cannot read the addresses: {error}")))?;
    // Trouble with another NIC does not fail a move that has worked.
    let is_settled = is_translated || is_there == held;
    // Such as that the address is routed to a guest.
    let is_about_it = |word: &str| word.trim_end_matches([',', ':', ';']) == address.to_string();
    let notice = problems.iter().find(|it| it.message.split([' ', '/']).any(is_about_it)).cloned();
    let failures = problems.into_iter().filter(|problem| problem.severity == Severity::Failure);
    let failures = join(failures.map(|failure| failure.message), "; ");
    match (is_settled, failures.is_empty()) {
        (true, true) => {}
        (true, false) => log::warn!("{failures}"),
        (false, false) => return Err(Error::failed(failures)),
        (false, true) if notice.is_some() => {
            notice.iter().for_each(|it| log::warn!("{}", it.message))
        }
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
