//! The `agent` binary against local stand-ins for the providers' APIs.

mod bench;
mod credentials;
mod failures;
mod peers;
mod rotation;
mod servers;
mod ssh_keys;
mod tokens;
mod transport;
