//! The kernel's announcements of changes to links, addresses, routes and rules.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};

use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};
use nix::libc;
use socket2::SockRef;

use super::decode::{self, Address};
use super::filter;
use super::socket::{BUFFER_BYTES, messages};
use crate::plan::network::{HostRoute, Interest, Link};

/// Bounds one turn of the event loop.
const MAX_DATAGRAMS: usize = 4096;

pub struct Events {
    socket: Socket,
    buffer: Vec<u8>,
    interest: Interest,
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
    Route {
        route: HostRoute,
        removed: bool,
    },
    Rule,
    /// The queue overflowed, so anything may have happened.
    Lost,
}

impl Events {
    pub fn subscribe() -> io::Result<Self> {
        let groups = libc::RTMGRP_LINK
            | libc::RTMGRP_IPV4_IFADDR
            | libc::RTMGRP_IPV6_IFADDR
            | libc::RTMGRP_IPV4_ROUTE
            | libc::RTMGRP_IPV6_ROUTE
            | libc::RTMGRP_IPV4_RULE
            | 1 << (libc::RTNLGRP_IPV6_RULE - 1);
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind(&SocketAddr::new(0, groups.cast_unsigned()))?;
        socket.set_non_blocking(true)?;
        Ok(Self { socket, buffer: Vec::with_capacity(BUFFER_BYTES), interest: Interest::default() })
    }

    /// Hears only of these links, of links that have one of the MACs, of rules, of addresses and routes
    /// at the points, and of the coming and going of hardware and of links whose MACs have the prefix.
    /// A filter that the kernel refuses costs time but loses nothing.
    pub fn narrow(&mut self, interest: &Interest, links: &[u32], mac_prefix: Option<[u8; 3]>) {
        self.interest.clone_from(interest);
        let socket = SockRef::from(&self.socket);
        if let Err(error) = socket.attach_filter(&filter::program(interest, links, mac_prefix)) {
            crate::logging::debug!("cannot filter netlink events: {error}");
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
                    .filter_map(|message| self.decode(message.message_type(), message.payload()))
                    .for_each(&mut *each),
            }
        }
    }

    fn decode(&self, kind: u16, payload: &[u8]) -> Option<Event> {
        let removed = matches!(kind, libc::RTM_DELADDR | libc::RTM_DELROUTE);
        Some(match kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => Event::Link {
                link: decode::link(payload)?,
                plugged: decode::is_plug_event(payload),
            },
            libc::RTM_NEWADDR | libc::RTM_DELADDR => {
                Event::Address { address: decode::address(payload)?, removed }
            }
            libc::RTM_NEWRULE | libc::RTM_DELRULE => Event::Rule,
            _ => {
                let route =
                    decode::route(payload, &|_, range| self.interest.concerns_route(range))?;
                Event::Route { route, removed }
            }
        })
    }
}

impl AsFd for Events {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
