//! Moving an address between servers. Only the API is asked, never the old holder.

use std::net::IpAddr;

use super::{Client, Failure};
use crate::instance::{Claim, Instance};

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
