//! The `agent` binary against the pretend clouds' APIs.

mod account_keys;
mod alias_moves;
mod bench;
mod credentials;
mod failures;
mod floating_moves;
mod labels_and_floating_ips;
mod peers;
mod rotation;
mod ssh_keys;
mod tokens;
mod transport;
