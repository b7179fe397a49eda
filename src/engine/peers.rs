//! The other servers.
