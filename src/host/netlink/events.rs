//! The kernel's announcements of changes to links, addresses and routes.
//!
//! A socket filter drops those about other programs' links and routes inside the kernel, so that a
//! busy Kubernetes node neither wakes the agent nor overflows its queue.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};
use nix::libc::{self, BPF_ABS, BPF_H, BPF_IMM, BPF_IND, BPF_JA, BPF_JEQ, BPF_JMP};
use nix::libc::{BPF_LD, BPF_LDX, BPF_MISC, BPF_RET, BPF_TAX, BPF_W};
use socket2::{SockFilter, SockRef};

use super::decode::{self, Address, LINK_HEADER_LEN, ROUTE_HEADER_LEN};
use super::socket::{BUFFER_BYTES, messages};
use crate::plan::network::{Interest, Link};

// Offsets from the start of a message. Links and addresses have their index in the same place.
const TYPE: u32 = 4;
const PAYLOAD: u32 = 16;
const INDEX: u32 = PAYLOAD + 4;
/// All ones when a link appears or disappears.
const CHANGE_MASK: u32 = PAYLOAD + 12;

/// Bounds one turn of the event loop.
const MAX_DATAGRAMS: usize = 4096;

pub struct Events {
    socket: Socket,
    buffer: Vec<u8>,
}

pub enum Event {
    /// `plugged` means that it has just appeared or disappeared.
    Link {
        link: Link,
        plugged: bool,
    },
    Address {
        address: Address,
        removed: bool,
    },
    Route,
    /// The queue overflowed, so anything may have happened.
    Lost,
}

impl Events {
    pub fn subscribe() -> io::Result<Self> {
        let groups = libc::RTMGRP_LINK
            | libc::RTMGRP_IPV4_IFADDR
            | libc::RTMGRP_IPV6_IFADDR
            | libc::RTMGRP_IPV4_ROUTE
            | libc::RTMGRP_IPV6_ROUTE;
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind(&SocketAddr::new(0, groups.cast_unsigned()))?;
        socket.set_non_blocking(true)?;
        Ok(Self { socket, buffer: Vec::with_capacity(BUFFER_BYTES) })
    }

    /// Hears only of these links, of links that come, go or have one of the MACs, and of routes to
    /// the destinations.
    /// A filter that the kernel refuses costs time but loses nothing.
    pub fn narrow(&self, interest: &Interest, links: &[u32]) {
        let socket = SockRef::from(&self.socket);
        if let Err(error) = socket.attach_filter(&filter(interest, links)) {
            log::debug!("cannot filter netlink events: {error}");
            socket.detach_filter().ok();
        }
    }

    pub fn drain(&mut self, each: &mut dyn FnMut(Event)) {
        for _ in 0..MAX_DATAGRAMS {
            self.buffer.clear();
            match self.socket.recv(&mut self.buffer, 0) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(_) => each(Event::Lost),
                Ok(_) => messages(&self.buffer)
                    .filter_map(|message| event(message.message_type(), message.payload()))
                    .for_each(&mut *each),
            }
        }
    }
}

fn event(kind: u16, payload: &[u8]) -> Option<Event> {
    Some(match kind {
        libc::RTM_NEWLINK | libc::RTM_DELLINK => {
            Event::Link { link: decode::link(payload)?, plugged: decode::is_plug_event(payload) }
        }
        libc::RTM_NEWADDR | libc::RTM_DELADDR => Event::Address {
            address: decode::address(payload)?,
            removed: kind == libc::RTM_DELADDR,
        },
        _ => Event::Route,
    })
}

impl AsFd for Events {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// A classic BPF program. It compares only four bytes of a MAC or a destination, which may let a
/// few events too many through.
fn filter(interest: &Interest, links: &[u32]) -> Vec<SockFilter> {
    let by_index = || {
        let mut program = vec![step(BPF_LD | BPF_W | BPF_ABS, INDEX)];
        program.extend(accept_any(links.iter().map(|index| index.to_ne_bytes())));
        program
    };
    let macs = interest.macs.iter().map(|mac| [mac.0[2], mac.0[3], mac.0[4], mac.0[5]]);
    let destinations = interest.destinations.iter().map(|net| match net.addr() {
        IpAddr::V4(ip) => ip.octets(),
        IpAddr::V6(ip) => ((ip.to_bits() >> 96) as u32).to_be_bytes(),
    });
    let mut link = by_index();
    link.push(step(BPF_LD | BPF_W | BPF_ABS, CHANGE_MASK));
    link.extend(accept_any([[0xff; 4]].into_iter()));
    link.extend(load_attribute(LINK_HEADER_LEN, libc::IFLA_ADDRESS, 2, false));
    link.extend(accept_any(macs));
    // A route without a destination is a default route.
    let mut route = load_attribute(ROUTE_HEADER_LEN, libc::RTA_DST, 0, true);
    route.extend(accept_any(destinations));

    let mut program = Vec::new();
    for (types, mut section) in [
        ([libc::RTM_NEWLINK, libc::RTM_DELLINK], link),
        ([libc::RTM_NEWADDR, libc::RTM_DELADDR], by_index()),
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

fn step(code: u32, argument: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, argument)
}

fn skip_if_equal(value: u32, if_equal: u8, otherwise: u8) -> SockFilter {
    SockFilter::new((BPF_JMP | BPF_JEQ) as u16, if_equal, otherwise, value)
}

fn verdict(accept: bool) -> SockFilter {
    step(BPF_RET, if accept { u32::MAX } else { 0 })
}
