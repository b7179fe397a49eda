//! What the agent has done to the network and seen of it since the boot.

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Device, Kind, Observed, Owner};
use crate::plan::Change;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// Those that it added. The kernel's mark is not enough: before Linux 5.18 there is none, and
    /// anyone's replace clears it.
    addresses: Vec<Entry>,
    /// See [`Observed::had`].
    #[serde(default)]
    pub had: Vec<(u32, IpNet)>,
    /// The index and the name of each link that has been up.
    #[serde(default)]
    raised: Vec<(u32, String)>,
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

    /// To rename a link, udev and cloud-init set it down. That is no wish to keep it down.
    pub fn was_up(&self, device: &Device) -> bool {
        self.raised.iter().any(|(index, name)| (*index, name) == (device.index, &device.name))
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
        let routes = observed.routes.iter().filter(|route| route.ours);
        let subnets = ours().map(|address| (address.link, address.net.trunc()));
        let hosts = ours().map(|address| (address.link, address.net.addr().into()));
        self.had.retain(|(link, _)| observed.link(*link).is_some());
        for thing in hosts.chain(subnets).chain(routes.map(|route| (route.link, route.destination)))
        {
            self.had.extend(Some(thing).filter(|thing| !self.had.contains(thing)));
        }
        let raised =
            observed.links.iter().filter(|link| (link.up || link.was_up) && !link.loopback);
        self.raised = raised.map(|link| (link.device.index, link.device.name.clone())).collect();
        for change in changes {
            if let Change::AddAddress { device, net, kind, .. } = change {
                self.add(device.index, *net, *kind);
            }
        }
    }

    /// Drops an address that the agent has removed, or that it did not get to add.
    pub fn note(&mut self, change: &Change, was_made: bool) {
        match (change, was_made) {
            (Change::AddAddress { device, net, .. }, false) => self.remove(device.index, *net),
            (Change::RemoveAddress { device, net, .. }, true) => {
                self.remove(device.index, *net);
                self.had.retain(|thing| *thing != (device.index, net.addr().into()));
            }
            _ => {}
        }
    }
}

impl Entry {
    fn is(&self, link: u32, address: IpNet) -> bool {
        (self.link, self.address) == (link, address)
    }
}
