//! Requests and their answers.

use std::io;

use netlink_packet_core::{
    Emitable, NLM_F_ACK, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR,
    NetlinkBuffer, NetlinkHeader,
};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

/// The most that the kernel puts in one datagram. A shorter read would lose the rest.
pub(super) const BUFFER_BYTES: usize = 32 * 1024;
const HEADER_LEN: usize = 16;
const DUMP_TRIES: usize = 5;

pub struct Netlink {
    socket: Socket,
    sequence: u32,
    buffer: Vec<u8>,
}

/// The messages in one datagram.
pub(super) fn messages(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(datagram).ok()?;
        let length = (message.length() as usize).max(HEADER_LEN).next_multiple_of(4);
        datagram = datagram.get(length..).unwrap_or_default();
        Some(message)
    })
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let socket = Socket::new(NETLINK_ROUTE)?;
        // Lets the kernel filter dumps. Before Linux 4.20 it sends everything, which works too.
        socket.set_netlink_get_strict_chk(true).ok();
        Ok(Self { socket, sequence: 0, buffer: Vec::with_capacity(BUFFER_BYTES) })
    }

    /// Sends a request and hands each payload of the answer to `each`.
    pub(super) fn request(
        &mut self,
        kind: u16,
        flags: u16,
        body: &[u8],
        each: &mut dyn FnMut(&[u8]),
    ) -> io::Result<()> {
        self.exchange(kind, flags | NLM_F_ACK, body, each).map(drop)
    }

    /// A dump that raced with a change may have skipped entries, and is repeated. Where changes
    /// never stop, the last try has to do: a skipped entry costs a refused add or a late removal.
    pub(super) fn dump<T>(
        &mut self,
        kind: u16,
        body: &[u8],
        pick: &mut dyn FnMut(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..DUMP_TRIES {
            items.clear();
            if self.exchange(kind, NLM_F_DUMP, body, &mut |payload| items.extend(pick(payload)))? {
                break;
            }
        }
        Ok(items)
    }

    /// Returns whether the answer is consistent.
    fn exchange(
        &mut self,
        kind: u16,
        flags: u16,
        body: &[u8],
        each: &mut dyn FnMut(&[u8]),
    ) -> io::Result<bool> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut header = NetlinkHeader::default();
        header.length = (HEADER_LEN + body.len()) as u32;
        (header.message_type, header.flags) = (kind, flags | NLM_F_REQUEST);
        header.sequence_number = self.sequence;
        let mut packet = [&[0; HEADER_LEN], body].concat();
        header.emit(&mut packet);
        self.socket.send(&packet, 0)?;

        let mut is_consistent = true;
        loop {
            self.buffer.clear();
            match self.socket.recv(&mut self.buffer, 0) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                result => result?,
            };
            for message in messages(&self.buffer).filter(|m| m.sequence_number() == self.sequence) {
                is_consistent &= message.flags() & NLM_F_DUMP_INTR == 0;
                if !matches!(message.message_type(), NLMSG_DONE | NLMSG_ERROR) {
                    each(message.payload());
                    continue;
                }
                return match message.payload().first_chunk().map(|code| i32::from_ne_bytes(*code)) {
                    Some(code @ ..0) => Err(io::Error::from_raw_os_error(code.saturating_neg())),
                    _ => Ok(is_consistent),
                };
            }
        }
    }
}
