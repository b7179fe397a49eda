//! A socket filter that drops events about other programs' links and routes inside the kernel, so
//! that a busy Kubernetes node neither wakes the agent nor overflows its queue.

use std::net::IpAddr;

use nix::libc::{self, BPF_ABS, BPF_ALU, BPF_AND, BPF_H, BPF_IMM, BPF_IND, BPF_JA, BPF_JEQ};
use nix::libc::{BPF_B, BPF_JGE, BPF_MEM, BPF_RSH, BPF_ST, BPF_X, BPF_XOR};
use nix::libc::{BPF_JMP, BPF_LD, BPF_LDX, BPF_MISC, BPF_RET, BPF_TAX, BPF_W};
use socket2::SockFilter;

use super::decode::{ADDRESS_HEADER_LEN, LINK_HEADER_LEN, ROUTE_HEADER_LEN};
use crate::plan::network::Interest;

// Offsets from the start of a message. Links and addresses have their index in the same place.
const TYPE: u32 = 4;
const PAYLOAD: u32 = 16;
const PREFIX_LEN: u32 = PAYLOAD + 1;
const INDEX: u32 = PAYLOAD + 4;
/// All ones when a link appears or disappears.
const CHANGE_MASK: u32 = PAYLOAD + 12;

/// A classic BPF program. It compares only four bytes of a MAC or an address, which may let a
/// few events too many through.
pub fn program(interest: &Interest, links: &[u32], mac_prefix: Option<[u8; 3]>) -> Vec<SockFilter> {
    let by_index = || {
        let mut program = vec![step(BPF_LD | BPF_W | BPF_ABS, INDEX)];
        program.extend(accept_any(links.iter().map(|index| index.to_ne_bytes())));
        program
    };
    let macs = interest.macs.iter().map(|mac| [mac.0[2], mac.0[3], mac.0[4], mac.0[5]]);
    let points = interest.points.iter().map(|ip| match ip {
        IpAddr::V4(ip) => ip.octets(),
        IpAddr::V6(ip) => ((ip.to_bits() >> 96) as u32).to_be_bytes(),
    });
    let mut link = by_index();
    link.extend(load_attribute(LINK_HEADER_LEN, libc::IFLA_ADDRESS, 2, false));
    link.extend(accept_any(macs));
    link.push(step(BPF_LD | BPF_W | BPF_ABS, CHANGE_MASK));
    link.extend([skip_if_equal(u32::MAX, 1, 0), verdict(false)]);
    // Hardware has no kind.
    link.extend(load_attribute(LINK_HEADER_LEN, libc::IFLA_LINKINFO, 0, true));
    link.extend(load_attribute(LINK_HEADER_LEN, libc::IFLA_ADDRESS, 0, false));
    link.push(step(BPF_ALU | BPF_AND, 0xffff_ff00));
    link.extend(accept_any(mac_prefix.into_iter().map(|[a, b, c]| [a, b, c, 0])));
    let mut address = by_index();
    address.extend(load_attribute(ADDRESS_HEADER_LEN, libc::IFA_ADDRESS, 0, false));
    address.extend(accept_any(points.clone()));

    // A route without a destination is a default route.
    let mut route = load_attribute(ROUTE_HEADER_LEN, libc::RTA_DST, 0, true);
    route.extend(accept_covering(points));

    let mut program = Vec::new();
    for (types, mut section) in [
        ([libc::RTM_NEWLINK, libc::RTM_DELLINK], link),
        ([libc::RTM_NEWADDR, libc::RTM_DELADDR], address),
        ([libc::RTM_NEWROUTE, libc::RTM_DELROUTE], route),
    ] {
        section.push(verdict(false));
        let [new, del] = types.map(|kind| u32::from(kind.to_be()));
        program.extend([
            step(BPF_LD | BPF_H | BPF_ABS, TYPE),
            skip_if_equal(new, 2, 0),
            skip_if_equal(del, 1, 0),
            step(BPF_JMP | BPF_JA, section.len() as u32),
        ]);
        program.extend(section);
    }
    program.push(verdict(true));
    program
}

/// Loads the four bytes at `offset` in an attribute's value, or ends if there is no such attribute.
fn load_attribute(
    header_len: usize,
    kind: u16,
    offset: u32,
    accept_absent: bool,
) -> Vec<SockFilter> {
    vec![
        step(BPF_LD | BPF_IMM, PAYLOAD + header_len as u32),
        step(BPF_LDX | BPF_IMM, kind.into()),
        step(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_AD_OFF + libc::SKF_AD_NLATTR).cast_unsigned()),
        skip_if_equal(0, 0, 1),
        verdict(accept_absent),
        step(BPF_MISC | BPF_TAX, 0),
        step(BPF_LD | BPF_W | BPF_IND, 4 + offset),
    ]
}

fn accept_any(values: impl Iterator<Item = [u8; 4]>) -> impl Iterator<Item = SockFilter> {
    values.flat_map(|bytes| [skip_if_equal(u32::from_be_bytes(bytes), 0, 1), verdict(true)])
}

/// Accepts a route that covers any of `points`. Its destination is loaded already.
fn accept_covering(points: impl Iterator<Item = [u8; 4]>) -> Vec<SockFilter> {
    let mut program = vec![
        step(BPF_ST, 0),
        // X becomes the netmask.
        step(BPF_LD | BPF_B | BPF_ABS, PREFIX_LEN),
        step(BPF_LDX | BPF_IMM, u32::MAX),
        SockFilter::new((BPF_JMP | BPF_JGE) as u16, 5, 0, 32),
        step(BPF_MISC | BPF_TAX, 0),
        step(BPF_LD | BPF_IMM, u32::MAX),
        step(BPF_ALU | BPF_RSH | BPF_X, 0),
        step(BPF_ALU | BPF_XOR, u32::MAX),
        step(BPF_MISC | BPF_TAX, 0),
    ];
    for point in points {
        program.extend([
            step(BPF_LD | BPF_MEM, 0),
            step(BPF_ALU | BPF_XOR, u32::from_be_bytes(point)),
            step(BPF_ALU | BPF_AND | BPF_X, 0),
            skip_if_equal(0, 0, 1),
            verdict(true),
        ]);
    }
    program
}

fn step(code: u32, argument: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, argument)
}

fn skip_if_equal(value: u32, if_equal: u8, otherwise: u8) -> SockFilter {
    SockFilter::new((BPF_JMP | BPF_JEQ) as u16, if_equal, otherwise, value)
}

fn verdict(accept: bool) -> SockFilter {
    step(BPF_RET, if accept { u32::MAX } else { 0 })
}
