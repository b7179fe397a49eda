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
use crate::instance::Mac;
use crate::plan::network::{Device, HostRoute, Link};

pub(super) const IFA_PROTO: u16 = 11;
pub(super) const LINK_HEADER_LEN: usize = 16;
const ADDRESS_HEADER_LEN: usize = 8;
pub(super) const ROUTE_HEADER_LEN: usize = 12;

pub struct Address {
    pub link: u32,
    pub net: IpNet,
    pub permanent: bool,
    pub tentative: bool,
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
        marked_ours: get(IFA_PROTO).filter(|mark| *mark != [0]).map(|mark| mark == [PROTOCOL]),
    })
}

/// A route of the main table, if it is the agent's or leads to one of `destinations`.
pub(super) fn route(payload: &[u8], destinations: &[IpNet]) -> Option<HostRoute> {
    let header = RouteHeader::parse(payload).ok()?;
    let ours = u8::from(header.protocol) == PROTOCOL;
    let prefix_len = header.destination_prefix_length;
    let is_plain = header.table == RouteHeader::RT_TABLE_MAIN
        && (header.source_prefix_length, header.tos) == (0, 0);
    if !is_plain || !(ours || destinations.iter().any(|net| net.prefix_len() == prefix_len)) {
        return None;
    }
    let get = |kind| attribute(payload.get(ROUTE_HEADER_LEN..)?, kind);
    let network = match (get(libc::RTA_DST), header.address_family) {
        (Some(value), AddressFamily::Inet | AddressFamily::Inet6) => ip(value)?,
        (None, AddressFamily::Inet) => IpAddr::from([0_u8; 4]),
        (None, AddressFamily::Inet6) => IpAddr::from([0_u8; 16]),
        _ => return None,
    };
    let destination = IpNet::new(network, prefix_len).ok()?;
    if !ours && !destinations.contains(&destination) {
        return None;
    }
    let metric = get(libc::RTA_PRIORITY).and_then(number).unwrap_or_default();
    // Old kernels and VRF set-ups end a table with an "unreachable" of the worst metric.
    let is_last_resort = header.kind != RouteType::Unicast && metric > u32::from(u16::MAX);
    (!is_last_resort).then(|| HostRoute {
        link: output_link(payload).unwrap_or_default(),
        destination,
        gateway: get(libc::RTA_GATEWAY).and_then(ip),
        source: get(libc::RTA_PREFSRC).and_then(ip),
        metric,
        ours,
    })
}

pub(super) fn output_link(route: &[u8]) -> Option<u32> {
    number(attribute(route.get(ROUTE_HEADER_LEN..)?, libc::RTA_OIF)?)
}
