//! The kernel's messages, read in place. Only the attributes that the agent uses are looked at, so
//! that one from a newer kernel cannot fail a dump, and a host's 50,000 routes cost no allocation.

use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::NlasIterator;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{AddressHeader, AddressHeaderFlags};
use netlink_packet_route::link::{LinkFlags, LinkHeader};
use netlink_packet_route::route::{RouteHeader, RouteType};
use nix::libc;

use super::PROTOCOL;
use crate::instance::{Mac, Route};
use crate::plan::network::{Device, HostRoute, Link, MAIN_TABLE, Rule, Way};

pub(super) const IFA_PROTO: u16 = 11;
pub(super) const IFA_RT_PRIORITY: u16 = 9;
pub(super) const LINK_HEADER_LEN: usize = 16;
pub(super) const ADDRESS_HEADER_LEN: usize = 8;
pub(super) const ROUTE_HEADER_LEN: usize = 12;

const LOCAL_TABLE: u32 = 255;

// From linux/fib_rules.h. A rule's header is laid out as a route's, with the action as its kind.
const FRA_DST: u16 = 1;
const FRA_SUPPRESS_PREFIXLEN: u16 = 14;
const FRA_TABLE: u16 = 15;
/// The incoming and outgoing link, mark and mask, tunnel, VRF, user, protocol and ports.
const FRA_CONDITIONS: [u16; 10] = [3, 17, 10, 16, 12, 19, 20, 22, 23, 24];
const FIB_RULE_INVERT: u32 = 2;

pub struct Address {
    pub link: u32,
    pub net: IpNet,
    pub permanent: bool,
    pub tentative: bool,
    pub has_metric: bool,
    /// Whether its mark is the agent's; `None` if it has none.
    pub marked_ours: Option<bool>,
}

fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found =
        NlasIterator::new(attributes).map_while(Result::ok).find(|nla| nla.kind() == kind)?;
    let length = usize::from(found.length());
    found.into_inner().get(4..length)
}

fn number(value: &[u8]) -> Option<u32> {
    Some(u32::from_ne_bytes(*value.first_chunk()?))
}

fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value.strip_suffix(&[0]).unwrap_or(value)).into_owned()
}

fn ip(value: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
}

pub(super) fn link(payload: &[u8]) -> Option<Link> {
    let header = LinkHeader::parse(payload).ok()?;
    let get = |kind| attribute(payload.get(LINK_HEADER_LEN..)?, kind);
    let mac = |kind| Some(Mac(get(kind)?.try_into().ok()?));
    Some(Link {
        device: Device { index: header.index, name: text(get(libc::IFLA_IFNAME)?) },
        mac: mac(libc::IFLA_ADDRESS),
        permanent_mac: mac(libc::IFLA_PERM_ADDRESS),
        kind: get(libc::IFLA_LINKINFO)
            .and_then(|info| attribute(info, libc::IFLA_INFO_KIND))
            .map(text),
        mtu: get(libc::IFLA_MTU).and_then(number).unwrap_or_default(),
        up: header.flags.contains(LinkFlags::Up),
        loopback: header.flags.contains(LinkFlags::Loopback),
        enslaved: get(libc::IFLA_MASTER).and_then(number).is_some_and(|master| master != 0),
        ..Link::default()
    })
}

pub(super) fn is_plug_event(link: &[u8]) -> bool {
    LinkHeader::parse(link).is_ok_and(|header| header.change_mask.bits() == u32::MAX)
}

pub(super) fn address(payload: &[u8]) -> Option<Address> {
    let header = AddressHeader::parse(payload).ok()?;
    let get = |kind| attribute(payload.get(ADDRESS_HEADER_LEN..)?, kind);
    let local = ip(get(libc::IFA_LOCAL).or_else(|| get(libc::IFA_ADDRESS))?)?;
    Some(Address {
        link: header.index,
        net: IpNet::new(local, header.prefix_len).ok()?,
        permanent: header.flags.contains(AddressHeaderFlags::Permanent),
        tentative: header.flags.contains(AddressHeaderFlags::Tentative),
        has_metric: get(IFA_RT_PRIORITY).is_some(),
        marked_ours: get(IFA_PROTO).filter(|mark| *mark != [0]).map(|mark| mark == [PROTOCOL]),
    })
}

fn range(header: &RouteHeader, network: Option<&[u8]>) -> Option<IpNet> {
    let network = match (network, header.address_family) {
        (Some(value), AddressFamily::Inet | AddressFamily::Inet6) => ip(value)?,
        (None, AddressFamily::Inet) => IpAddr::from([0_u8; 4]),
        (None, AddressFamily::Inet6) => IpAddr::from([0_u8; 16]),
        _ => return None,
    };
    IpNet::new(network, header.destination_prefix_length).ok()
}

/// A route, if it is the agent's or if its table and destination pass `keep`.
pub(super) fn route(payload: &[u8], keep: &dyn Fn(u32, IpNet) -> bool) -> Option<HostRoute> {
    let header = RouteHeader::parse(payload).ok()?;
    let rejects = match header.kind {
        RouteType::Unicast => false,
        RouteType::BlackHole | RouteType::Unreachable | RouteType::Prohibit => true,
        _ => return None,
    };
    let get = |kind| attribute(payload.get(ROUTE_HEADER_LEN..)?, kind);
    let table = get(libc::RTA_TABLE).and_then(number).unwrap_or(header.table.into());
    let ours = u8::from(header.protocol) == PROTOCOL && table == MAIN_TABLE;
    let destination = range(&header, get(libc::RTA_DST))?;
    if (header.source_prefix_length, header.tos) != (0, 0) || !(ours || keep(table, destination)) {
        return None;
    }
    let metric = get(libc::RTA_PRIORITY).and_then(number).unwrap_or_default();
    // Old kernels and VRF set-ups end a table with an "unreachable" of the worst metric.
    let is_last_resort = rejects && metric > u32::from(u16::MAX);
    let Way { link, gateway, source, .. } = way(payload, destination.addr());
    (!is_last_resort).then_some(HostRoute {
        link,
        destination,
        gateway,
        source,
        metric,
        ours,
        table,
        rejects,
    })
}

pub(super) fn way(route: &[u8], to: IpAddr) -> Way {
    let get = |kind| attribute(route.get(ROUTE_HEADER_LEN..)?, kind);
    Way {
        to,
        link: get(libc::RTA_OIF).and_then(number).unwrap_or_default(),
        gateway: get(libc::RTA_GATEWAY).and_then(ip),
        source: get(libc::RTA_PREFSRC).and_then(ip),
    }
}

pub(super) fn rule(payload: &[u8]) -> Option<Rule> {
    let header = RouteHeader::parse(payload).ok()?;
    let get = |kind| attribute(payload.get(ROUTE_HEADER_LEN..)?, kind);
    let table = get(FRA_TABLE).and_then(number).unwrap_or(header.table.into());
    let destination = range(&header, get(FRA_DST))?;
    let is_inverted = number(payload.get(8..)?)? & FIB_RULE_INVERT != 0;
    let suppressed =
        get(FRA_SUPPRESS_PREFIXLEN).and_then(number).and_then(|n| u8::try_from(n).ok());
    (header.kind == RouteType::Unicast && ![0, LOCAL_TABLE].contains(&table)).then(|| Rule {
        destination: if is_inverted { Route::everywhere(destination.addr()) } else { destination },
        table,
        min_prefix_len: suppressed.map_or(0, |length| length.saturating_add(1)),
        is_conditional: is_inverted
            || (header.source_prefix_length, header.tos) != (0, 0)
            || FRA_CONDITIONS.into_iter().any(|kind| get(kind).is_some()),
    })
}
