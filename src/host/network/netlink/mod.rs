//! The kernel's links, addresses and routes, over rtnetlink.

mod decode;
mod events;
mod filter;
mod request;
mod socket;

pub use decode::Address;
pub use events::{Event, Events};
pub use socket::Netlink;

/// The agent's mark on addresses and routes. No routing daemon or network manager uses it.
const PROTOCOL: u8 = 173;
