//! The record of the addresses that the agent added.
//!
//! The kernel's mark is not enough: before Linux 5.18 there is none, and anyone's replace clears it.

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Kind, Observed, Owner};
use crate::plan::Change;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    addresses: Vec<Entry>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Entry {
    link: u32,
    address: IpNet,
    kind: Kind,
}

impl Ledger {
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

    /// Drops what is gone or has become someone else's, and enters what is about to be added.
    pub fn prepare(&mut self, observed: &Observed, changes: &[Change]) {
        let ours = || observed.addresses.iter().filter(|address| address.owner != Owner::Other);
        self.addresses.retain(|entry| ours().any(|address| entry.is(address.link, address.net)));
        for change in changes {
            if let Change::AddAddress { device, net, kind, .. } = change {
                self.add(device.index, *net, *kind);
            }
        }
    }

    /// Drops an address that the agent has removed, or that it did not get to add.
    pub fn note(&mut self, change: &Change, was_made: bool) {
        match (change, was_made) {
            (Change::AddAddress { device, net, .. }, false)
            | (Change::RemoveAddress { device, net, .. }, true) => self.remove(device.index, *net),
            _ => {}
        }
    }
}

impl Entry {
    fn is(&self, link: u32, address: IpNet) -> bool {
        (self.link, self.address) == (link, address)
    }
}
