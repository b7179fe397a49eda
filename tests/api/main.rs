//! The `agent` binary against the pretend clouds' APIs.

mod account_keys;
mod alias_moves;
mod bench;
mod credentials;
mod failures;
mod floating_moves;
mod help;
mod label_changes;
mod labels_and_floating_ips;
mod moves_everywhere;
mod peer_hosts;
mod peers;
mod peers_everywhere;
mod reserved_moves;
mod rotation;
mod ssh_keys;
mod stage;
mod tokens;
mod transport;
mod upcloud;
