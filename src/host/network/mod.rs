//! The host's network as the planner sees it, and the changes to it.

mod ifupdown;
mod known;
pub mod netlink;
pub mod service_route;
pub mod settling;
mod sysctl;

use std::io;
use std::time::Instant;

use ipnet::IpNet;
use nix::libc::{EADDRNOTAVAIL, EEXIST, ENODEV, ESRCH};

use self::known::Known;
use self::netlink::{Address, Event, Netlink};
use self::settling::Settling;
use self::sysctl::{DISABLE_IPV6, PROMOTE_SECONDARIES, RP_FILTER};
use crate::instance::Mac;
use crate::plan::Change;
use crate::plan::network::{Device, HostAddress, Interest, Ledger, Link, Observed, Owner};
use crate::plan::network::{HostRoute, MAIN_TABLE, Rule, Way};

pub struct Network {
    netlink: Netlink,

    /// Present only where the links are about to be configured.
    settling: Option<Settling>,
    known: Option<Known>,
    /// Whether every event is passed to [`Network::note`], so that `known` stays true.
    follows_events: bool,
}

impl Network {
    pub fn open() -> io::Result<Self> {
        Ok(Self { netlink: Netlink::open()?, settling: None, known: None, follows_events: false })
    }

    pub fn for_configuring(self, follows_events: bool) -> Self {
        Self { settling: Some(Settling::new(follows_events)), follows_events, ..self }
    }

    /// Takes note of an event, and says whether it calls for a new look.
    pub fn note(&mut self, event: &Event) -> bool {
        self.known.take_if(|_| matches!(event, Event::Lost));
        self.known.as_mut().is_none_or(|known| known.note(event))
    }

    /// For when events may have been filtered out. To list the links again costs the most.
    pub fn forget(&mut self, links_too: bool) {
        self.known.take_if(|_| links_too);
        self.known.iter_mut().for_each(|known| known.routes = None);
    }

    pub fn known_links(&self) -> &[u32] {
        self.known.as_ref().map_or(&[], |known| &known.links)
    }

    /// The links with these MACs, without their addresses and routes.
    pub fn links_with(&mut self, macs: &[Mac]) -> io::Result<Observed> {
        let links = self.netlink.links(&|link| macs.iter().any(|mac| link.has_mac(*mac)))?;
        Ok(Observed { links, ..Observed::default() })
    }

    pub fn observe(&mut self, interest: &Interest, ledger: &Ledger) -> io::Result<Observed> {
        let known = self.known.take().filter(|k| self.follows_events && k.interest == *interest);
        let (mut links, addresses) = match &known {
            Some(known) => self.read_known(&known.links)?,
            None => self.read_all(interest, ledger)?,
        };
        let addresses: Vec<_> =
            addresses.iter().map(|address| with_owner(address, ledger)).collect();
        let rules = self.netlink.rules();
        let routes = match known.and_then(|known| known.routes) {
            Some(routes) => routes,
            None => self.read_routes(interest, &rules)?,
        };
        let ways: Vec<Way> = interest.probes.iter().map(|ip| self.netlink.way_to(*ip)).collect();

        // Another program's route goes without an event when its link goes down.
        let in_use = addresses
            .iter()
            .map(|address| address.link)
            .chain(routes.iter().map(|route| route.link));
        for index in in_use.chain(ways.iter().map(|way| way.link)) {
            if index != 0 && !links.iter().any(|link| link.device.index == index) {
                links.extend(self.netlink.link(index)?);
            }
        }
        for link in links.iter_mut().filter(|link| !link.loopback || sysctl::lacks_ipv6()) {
            let name = &link.device.name;
            link.ipv6_disabled =
                DISABLE_IPV6.get(name).map_or_else(sysctl::lacks_ipv6, |off| off != 0);
            link.strict_source_check = interest.source_check && RP_FILTER.highest(name) == Some(1);
            let has_addresses =
                addresses.iter().any(|a| a.link == link.device.index && !is_link_local(a));
            link.was_up = ledger.was_up(&link.device);
            link.settling = interest.macs.iter().any(|mac| link.has_mac(*mac))
                && self.settling.as_mut().is_some_and(|s| s.is_settling(link, has_addresses));
        }
        self.settling.iter_mut().for_each(|settling| settling.forget_all_but(&links));
        let observed = Observed {
            links,
            addresses,
            routes,
            rules,
            ways,
            had: ledger.had.clone(),
            ..Observed::default()
        };
        self.known = Some(Known::new(interest, &observed));
        Ok(observed)
    }

    /// A route in the main table can take traffic from any route in a table that comes later.
    fn read_routes(&mut self, interest: &Interest, rules: &[Rule]) -> io::Result<Vec<HostRoute>> {
        let is_late = |table: u32, range: IpNet| {
            let of_family = rules
                .iter()
                .filter(|rule| rule.destination.addr().is_ipv6() == range.addr().is_ipv6());
            let mut later =
                of_family.skip_while(|rule| rule.table != MAIN_TABLE || rule.is_conditional);
            table != MAIN_TABLE && later.any(|rule| rule.table == table)
        };
        self.netlink.routes(&|table, range| interest.concerns_route(range) || is_late(table, range))
    }

    fn read_all(
        &mut self,
        interest: &Interest,
        ledger: &Ledger,
    ) -> io::Result<(Vec<Link>, Vec<Address>)> {
        let links = self
            .netlink
            .links(&|link| link.loopback || interest.macs.iter().any(|mac| link.has_mac(*mac)))?;
        let addresses = self.netlink.addresses(0, &|address| {
            links.iter().any(|link| link.device.index == address.link)
                || address.marked_ours == Some(true)
                || interest.concerns_address(address.net.addr())
                || ledger.kind(address.link, address.net).is_some()
        })?;
        Ok((links, addresses))
    }

    fn read_known(&mut self, indexes: &[u32]) -> io::Result<(Vec<Link>, Vec<Address>)> {
        let (mut links, mut addresses) = (Vec::new(), Vec::new());
        for &index in indexes {
            links.extend(self.netlink.link(index)?);
            addresses.extend(self.netlink.addresses(index, &|_| true)?);
        }
        Ok((links, addresses))
    }

    /// Makes a change to a link, an address or a route. Returns false if someone else just made it.
    pub fn perform(&mut self, change: &Change) -> io::Result<bool> {
        self.known.iter_mut().for_each(|known| known.note_own(change));
        let (outcome, needless): (_, &[i32]) = match change {
            Change::LinkUp { device } => (self.netlink.set_up(device.index), &[]),
            Change::LowerMtu { device, to, .. } => (self.netlink.set_mtu(device.index, *to), &[]),
            Change::LoosenSourceCheck { device } => (RP_FILTER.set(&device.name, 2), &[]),
            Change::AddAddress { device, net, passive, .. } => {
                (self.netlink.add_address(device.index, *net, *passive), &[EEXIST])
            }
            Change::RemoveAddress { device, net, .. } => {
                (self.remove_address(device, *net), &[EADDRNOTAVAIL, ENODEV])
            }
            Change::YieldSubnet { device, net, passive } => {
                (self.netlink.renew_address(device.index, *net, *passive), &[])
            }
            Change::AddRoute { route, rank, on_link, .. } => {
                (self.netlink.add_route(route, *rank, *on_link), &[EEXIST])
            }
            Change::RemoveRoute { route, .. } => {
                (self.netlink.remove_route(route), &[ESRCH, ENODEV])
            }
            _ => return Err(io::Error::other("it is no change to the network")),
        };
        match outcome {
            Err(error) if error.raw_os_error().is_some_and(|code| needless.contains(&code)) => {
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    /// Deleting the first address of a subnet takes the others with it, unless they are promoted.
    fn remove_address(&mut self, device: &Device, net: IpNet) -> io::Result<()> {
        let shares_subnet = |other: &Address| other.net != net && other.net.trunc() == net.trunc();
        let must_promote = net.addr().is_ipv4()
            && !self.netlink.addresses(device.index, &shares_subnet)?.is_empty()
            && PROMOTE_SECONDARIES.highest(&device.name) != Some(1);
        if must_promote {
            PROMOTE_SECONDARIES.set(&device.name, 1)?;
        }
        let removed = self.netlink.remove_address(device.index, net);
        if must_promote {
            PROMOTE_SECONDARIES.set(&device.name, 0)?;
        }
        removed
    }

    /// The NIC with the lowest index, once udev is done with it.
    pub fn first_nic(&mut self, deadline: Instant) -> io::Result<Option<Link>> {
        let links = self
            .netlink
            .links(&|link| !link.loopback && !link.enslaved && link.virtuality() < 2)?;
        let Some(link) = links.iter().min_by_key(|link| (link.virtuality(), link.device.index))
        else {
            return Ok(None);
        };
        settling::wait_for_udev(link, deadline);
        // It may have another name by now.
        self.netlink.link(link.device.index)
    }
}

/// An unmarked address that the agent recorded is its own until a DHCP client gives it a lifetime.
fn with_owner(address: &Address, ledger: &Ledger) -> HostAddress {
    let Address { link, net, permanent, tentative, has_metric, marked_ours } = *address;
    let recorded = ledger.kind(link, net);
    let is_ours = marked_ours.unwrap_or(recorded.is_some() && permanent);
    let owner = if is_ours { Owner::Agent(recorded) } else { Owner::Other };
    HostAddress { link, net, owner, permanent, tentative, has_metric }
}

fn is_link_local(address: &HostAddress) -> bool {
    matches!(address.net, IpNet::V6(net) if net.addr().is_unicast_link_local())
}

/// Whether any link has this address.
pub fn has_address(ip: std::net::IpAddr) -> io::Result<bool> {
    Ok(!Netlink::open()?.addresses(0, &|found| found.net.addr() == ip)?.is_empty())
}
