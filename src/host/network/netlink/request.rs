//! What the agent asks of the kernel.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::{DefaultNla, Emitable};
use netlink_packet_core::{NLM_F_APPEND, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{AddressHeader, AddressHeaderFlags};
use netlink_packet_route::link::{LinkFlags, LinkHeader};
use netlink_packet_route::route::{RouteFlags, RouteHeader, RouteScope, RouteType};
use nix::libc;

use super::decode::{self, IFA_PROTO, IFA_RT_PRIORITY};
use super::{Address, Netlink, PROTOCOL};
use crate::plan::Rank;
use crate::plan::network::{HostRoute, Link, METRIC, Rule, Way};

/// Leaves the counters out of a link's description; they are most of its cost.
const RTEXT_FILTER_SKIP_STATS: u32 = 1 << 3;

/// A message after its netlink header.
struct Body(Vec<u8>);

impl Body {
    fn new(header: &dyn Emitable) -> Self {
        Self(Vec::new()).with_part(header)
    }

    fn with_part(mut self, part: &dyn Emitable) -> Self {
        let start = self.0.len();
        self.0.resize(start + part.buffer_len(), 0);
        part.emit(&mut self.0[start..]);
        self
    }

    fn with(self, kind: u16, value: &[u8]) -> Self {
        self.with_part(&DefaultNla::new(kind, value.to_vec()))
    }

    fn with_number(self, kind: u16, value: u32) -> Self {
        self.with(kind, &value.to_ne_bytes())
    }

    fn with_ip(self, kind: u16, ip: Option<IpAddr>) -> Self {
        match ip {
            Some(IpAddr::V4(ip)) => self.with(kind, &ip.octets()),
            Some(IpAddr::V6(ip)) => self.with(kind, &ip.octets()),
            None => self,
        }
    }

    fn link(index: u32) -> Self {
        Self::new(&LinkHeader { index, ..LinkHeader::default() })
    }

    fn address(index: u32, net: IpNet) -> Self {
        // The cloud gave the address to this server, so duplicate detection would only delay it.
        let flags = if net.addr().is_ipv6() {
            AddressHeaderFlags::Nodad
        } else {
            AddressHeaderFlags::empty()
        };
        let (family, prefix_len) = (family(net.addr()), net.prefix_len());
        Self::new(&AddressHeader { family, prefix_len, flags, index, ..AddressHeader::default() })
            .with_ip(libc::IFA_LOCAL, Some(net.addr()))
            .with_ip(libc::IFA_ADDRESS, Some(net.addr()))
    }

    fn route(route: &HostRoute, scope: RouteScope, flags: RouteFlags) -> Self {
        Self::new(&RouteHeader {
            address_family: family(route.destination.addr()),
            destination_prefix_length: route.destination.prefix_len(),
            table: RouteHeader::RT_TABLE_MAIN,
            protocol: PROTOCOL.into(),
            scope,
            kind: RouteType::Unicast,
            flags,
            ..RouteHeader::default()
        })
        .with_ip(libc::RTA_DST, Some(route.destination.addr()))
        .with_ip(libc::RTA_GATEWAY, route.gateway)
        .with_ip(libc::RTA_PREFSRC, route.source)
        .with_number(libc::RTA_OIF, route.link)
        .with_number(libc::RTA_PRIORITY, route.metric)
    }
}

fn family(ip: IpAddr) -> AddressFamily {
    if ip.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

impl Netlink {
    pub fn links(&mut self, keep: &dyn Fn(&Link) -> bool) -> io::Result<Vec<Link>> {
        let body = Body::link(0).with_number(libc::IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
        self.dump(libc::RTM_GETLINK, &body.0, &mut |payload| decode::link(payload).filter(keep))
    }

    /// `None` if the link is gone.
    pub fn link(&mut self, index: u32) -> io::Result<Option<Link>> {
        let body = Body::link(index).with_number(libc::IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
        let mut link = None;
        match self.request(libc::RTM_GETLINK, 0, &body.0, &mut |found| link = decode::link(found)) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
            result => result.map(|()| link),
        }
    }

    /// The addresses of one link, or with index 0 of all.
    pub fn addresses(
        &mut self,
        index: u32,
        keep: &dyn Fn(&Address) -> bool,
    ) -> io::Result<Vec<Address>> {
        let body = Body::new(&AddressHeader { index, ..AddressHeader::default() });
        let is_wanted = |address: &Address| (index == 0 || address.link == index) && keep(address);
        let mut pick = |payload: &[u8]| decode::address(payload).filter(is_wanted);
        match self.dump(libc::RTM_GETADDR, &body.0, &mut pick) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(Vec::new()),
            result => result,
        }
    }

    /// The agent's routes, and those whose table and destination pass `keep`.
    pub fn routes(&mut self, keep: &dyn Fn(u32, IpNet) -> bool) -> io::Result<Vec<HostRoute>> {
        let body = Body::new(&RouteHeader::default());
        self.dump(libc::RTM_GETROUTE, &body.0, &mut |payload| decode::route(payload, keep))
    }

    /// A kernel without policy routing has only the main table.
    pub fn rules(&mut self) -> Vec<Rule> {
        let body = Body::new(&RouteHeader::default());
        let mut rules =
            self.dump(libc::RTM_GETRULE, &body.0, &mut decode::rule).unwrap_or_default();
        for main in [IpAddr::from([0_u8; 4]), IpAddr::from([0_u8; 16])].map(Rule::main) {
            if !rules.iter().any(|rule| main.destination.contains(&rule.destination)) {
                rules.push(main);
            }
        }
        rules
    }

    pub fn way_to(&mut self, ip: IpAddr) -> Way {
        let header = RouteHeader {
            address_family: family(ip),
            destination_prefix_length: IpNet::from(ip).prefix_len(),
            ..RouteHeader::default()
        };
        let body = Body::new(&header).with_ip(libc::RTA_DST, Some(ip));
        let mut way = Way { to: ip, link: 0, gateway: None, source: None };
        // "Unreachable" comes as an error.
        self.request(libc::RTM_GETROUTE, 0, &body.0, &mut |found| way = decode::way(found, ip))
            .ok();
        way
    }

    pub fn set_up(&mut self, index: u32) -> io::Result<()> {
        let (flags, change_mask) = (LinkFlags::Up, LinkFlags::Up);
        let header = LinkHeader { index, flags, change_mask, ..LinkHeader::default() };
        self.command(libc::RTM_SETLINK, 0, Body::new(&header))
    }

    pub fn set_mtu(&mut self, index: u32, mtu: u32) -> io::Result<()> {
        self.command(libc::RTM_SETLINK, 0, Body::link(index).with_number(libc::IFLA_MTU, mtu))
    }

    /// Fails if the address exists, rather than put the agent's mark on someone else's.
    pub fn add_address(&mut self, index: u32, net: IpNet, passive: bool) -> io::Result<()> {
        self.put_address(index, net, passive, NLM_F_CREATE | NLM_F_EXCL)
    }

    /// For an address of the agent's, which stays in place meanwhile.
    pub fn renew_address(&mut self, index: u32, net: IpNet, passive: bool) -> io::Result<()> {
        self.put_address(index, net, passive, NLM_F_REPLACE)
    }

    fn put_address(&mut self, index: u32, net: IpNet, passive: bool, flags: u16) -> io::Result<()> {
        let mut body = Body::address(index, net).with(IFA_PROTO, &[PROTOCOL]);
        if net.prefix_len() < net.max_prefix_len() {
            // A bridge that gets the same subnet then wins, however late it comes.
            body = body.with_number(IFA_RT_PRIORITY, METRIC);
        }
        if net.addr().is_ipv4() && net.prefix_len() < 31 {
            body = body.with_ip(libc::IFA_BROADCAST, Some(net.broadcast()));
        }
        if passive {
            // Preferred for no time, valid for ever; the two time stamps are the kernel's to set.
            body = body.with(
                libc::IFA_CACHEINFO,
                [0, u32::MAX, 0, 0].map(u32::to_ne_bytes).as_flattened(),
            );
        }
        self.command(libc::RTM_NEWADDR, flags, body)
    }

    pub fn remove_address(&mut self, index: u32, net: IpNet) -> io::Result<()> {
        self.command(libc::RTM_DELADDR, 0, Body::address(index, net))
    }

    /// Fails if an equal route exists.
    pub fn add_route(&mut self, route: &HostRoute, rank: Rank, on_link: bool) -> io::Result<()> {
        let flags = if on_link { RouteFlags::Onlink } else { RouteFlags::empty() };
        let scope = if route.gateway.is_some() { RouteScope::Universe } else { RouteScope::Link };
        let place = match rank {
            Rank::First => 0,
            Rank::Last => NLM_F_APPEND,
            Rank::Instead => NLM_F_REPLACE,
        };
        self.command(libc::RTM_NEWROUTE, NLM_F_CREATE | place, Body::route(route, scope, flags))
    }

    /// The kernel matches the protocol, so this can remove only a route of the agent's.
    pub fn remove_route(&mut self, route: &HostRoute) -> io::Result<()> {
        self.command(
            libc::RTM_DELROUTE,
            0,
            Body::route(route, RouteScope::NoWhere, RouteFlags::empty()),
        )
    }

    fn command(&mut self, kind: u16, flags: u16, body: Body) -> io::Result<()> {
        self.request(kind, flags, &body.0, &mut |_| {})
    }
}
