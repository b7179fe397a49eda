//! The three APIs as their references describe them, on local ports. They share no code with the
//! agent, and `tests/interop` checks them against the providers' own clients.

pub mod digitalocean;
pub mod hetzner;
pub mod http;
pub mod keys;
pub mod tls;
pub mod upcloud;

/// Every token that these servers accept contains it, so that one search finds any leak.
pub const SECRET_MARK: &str = "S3cret";
