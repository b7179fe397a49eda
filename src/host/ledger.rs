//! The record of the addresses that the agent added.
//!
//! The kernel's mark is not enough: before Linux 5.18 there is none, and anyone's replace clears it.

use std::io;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::runtime;
use crate::plan::network::{HostAddress, Kind};

const FILE: &str = "addresses.json";

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    addresses: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    link: u32,
    address: IpNet,
    kind: Kind,
}

impl Ledger {
    pub fn load() -> Self {
        runtime::load(FILE).unwrap_or_default()
    }

    pub fn kind(&self, link: u32, address: IpNet) -> Option<Kind> {
        Some(self.addresses.iter().find(|entry| entry.is(link, address))?.kind)
    }

    pub fn add(&mut self, link: u32, address: IpNet, kind: Kind) {
        self.remove(link, address);
        self.addresses.push(Entry { link, address, kind });
    }

    pub fn remove(&mut self, link: u32, address: IpNet) {
        self.addresses.retain(|entry| !entry.is(link, address));
    }

    /// Drops what is gone or has become someone else's, and says whether there was any.
    pub fn keep_only<'a>(&mut self, ours: impl Iterator<Item = &'a HostAddress> + Clone) -> bool {
        let before = self.addresses.len();
        self.addresses
            .retain(|entry| ours.clone().any(|address| entry.is(address.link, address.net)));
        self.addresses.len() < before
    }

    pub fn store(&self) -> io::Result<()> {
        runtime::store(FILE, self)
    }
}

impl Entry {
    fn is(&self, link: u32, address: IpNet) -> bool {
        (self.link, self.address) == (link, address)
    }
}
