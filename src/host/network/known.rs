//! What `watch` remembers of the network between events, so that a repair need not list thousands
//! of other programs' links and routes again.

use std::net::IpAddr;

use super::netlink::Event;
use crate::plan::Change;
use crate::plan::network::{HostRoute, Interest, Observed};

pub struct Known {
    pub interest: Interest,
    pub links: Vec<u32>,
    /// `None` once they may have changed.
    pub routes: Option<Vec<HostRoute>>,
    /// The addresses whose removal can take routes along, which the kernel does without an event:
    /// the routes' sources, and for each link one that keeps it from being left with none.
    pillars: Vec<IpAddr>,
}

impl Known {
    pub fn new(interest: &Interest, observed: &Observed) -> Self {
        let links: Vec<u32> = observed.links.iter().map(|link| link.device.index).collect();
        let oldest_ipv4 = |link: &u32| {
            observed.addresses_on(*link).map(|address| address.net.addr()).find(IpAddr::is_ipv4)
        };
        let sources = observed.routes.iter().filter_map(|route| route.source);
        let pillars = links.iter().filter_map(oldest_ipv4).chain(sources).collect();
        // Nothing is known of the links under a route with several next hops.
        let is_traceable = observed.routes.iter().all(|route| route.link != 0 || route.rejects);
        let routes = is_traceable.then(|| observed.routes.clone());
        Self { interest: interest.clone(), links, routes, pillars }
    }

    /// Says whether the event calls for a new look.
    pub fn note(&mut self, event: &Event) -> bool {
        match event {
            Event::Link { link, .. } if !self.links.contains(&link.device.index) => {
                let is_listed = self.interest.macs.iter().any(|mac| link.has_mac(*mac));
                self.links.extend(is_listed.then_some(link.device.index));
                return is_listed;
            }
            Event::Link { link, .. } => {
                self.routes.take_if(|routes| routes.iter().any(|r| r.link == link.device.index));
            }
            Event::Address { address, .. } if !self.links.contains(&address.link) => {
                let is_concern = self.interest.concerns_address(address.net.addr());
                self.links.extend(is_concern.then_some(address.link));
                return is_concern;
            }
            Event::Address { address, removed } => {
                self.routes.take_if(|_| *removed && self.pillars.contains(&address.net.addr()));
            }
            Event::Route { route, removed: true } => {
                self.routes.iter_mut().for_each(|routes| routes.retain(|known| known != route));
            }
            Event::Route { .. } | Event::Rule | Event::Lost => self.routes = None,
        }
        true
    }

    /// The agent looks again before it hears the events of its own changes.
    pub fn note_own(&mut self, change: &Change) {
        let is_lone_address = matches!(change, Change::AddAddress { net, .. } if net.prefix_len() == net.max_prefix_len());
        self.routes.take_if(|_| !is_lone_address);
    }
}
