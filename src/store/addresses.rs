//! The record of the addresses that the agent added.

use std::io;

use super::ADDRESSES;
use crate::plan::network::Ledger;

pub fn load() -> Ledger {
    ADDRESSES.load().unwrap_or_default()
}

pub fn store(ledger: &Ledger) -> io::Result<()> {
    ADDRESSES.store(ledger)
}
