//! Moving an address between servers. Only the API is asked, never the old holder.

use std::net::IpAddr;
use std::time::Duration;

use super::{Client, Failure, Outcome};
use crate::instance::{Claim, Instance};
use crate::text::printable;

/// What undoing half a move may take beyond the deadline.
pub(super) const PUT_BACK_TIME: Duration = Duration::from_secs(15);

pub trait Addresses: Sync {
    /// Has the cloud send `ip` to this server if `held`, and else stop doing so. An address that
    /// another server has is never released, and none is ever deleted.
    fn set_held(
        &self,
        client: &mut Client,
        instance: &Instance,
        ip: IpAddr,
        held: bool,
    ) -> Result<(Claim, Moved), Failure>;
}

/// What a claim or a release found to do.
#[derive(PartialEq)]
pub enum Moved {
    Nothing,
    /// The address had, or now has, no other holder.
    Alone,
    From(String),
}

impl Moved {
    /// What there is to do for server `me`, when `holder` has the address.
    pub(super) fn of(held: bool, holder: Option<String>, me: &str) -> Self {
        match holder {
            _ if (holder.as_deref() == Some(me)) == held => Self::Nothing,
            Some(other) if held => Self::From(format!("server {}", printable(&other))),
            _ => Self::Alone,
        }
    }
}

/// For a cloud on which only public addresses move. `instead` is its word for those.
pub(super) fn refuse_alias(instance: &Instance, ip: IpAddr, instead: &str) -> Result<(), Failure> {
    let is_inside =
        instance.private_nics().iter().any(|(_, network)| network.network.contains(&ip));
    if is_inside || matches!(ip, IpAddr::V4(ip) if ip.is_private()) {
        return Err(Failure::refused(format!(
            "{ip} is a private address, and {} has no alias IPs that move; use {instead}",
            instance.provider
        )));
    }
    Ok(())
}

/// Fails unless this server is where the address can go. `kind` is the cloud's word for a place.
pub(super) fn require_place(
    instance: &Instance,
    ip: IpAddr,
    kind: &str,
    home: Option<&String>,
) -> Result<(), Failure> {
    match home.zip(instance.region.as_ref()).filter(|(home, here)| !home.eq_ignore_ascii_case(here))
    {
        None => Ok(()),
        Some((home, here)) => Err(Failure::refused(printable(&format!(
            "{ip} belongs to the {kind} {home} and cannot leave it, but this server is in {here}; \
             use an address of that {kind}"
        )))),
    }
}

/// For the first of two steps, if its fate is unknown.
pub(super) fn may_have_left(failure: Failure, holder: &str) -> Failure {
    match failure.outcome {
        Outcome::Unknown => {
            failure.and(&format!("The address may have left {holder}: claim it again"))
        }
        _ => failure,
    }
}

pub(super) fn after_put_back(
    failure: Failure,
    put_back: Result<(), Failure>,
    holder: &str,
) -> Failure {
    failure.and(&match put_back {
        Ok(()) => format!("The address was put back on {holder}"),
        Err(second) => format!(
            "Putting the address back on {holder} failed too, so no server may have it now: claim \
             it again ({})",
            second.message
        ),
    })
}

pub(super) fn still_running() -> Failure {
    let message = "still running when time ran out, and may yet finish; run the command again or \
                   raise --timeout";
    Failure::new(Outcome::Unknown, message.to_owned())
}
