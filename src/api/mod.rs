//! The providers' APIs: a typed client for each cloud, over one shared HTTPS client.

mod base_url;
mod client;
mod credential;
pub mod digitalocean;
mod failure;
pub mod hetzner;
mod https;
pub mod keys;
mod paging;
mod schedule;
mod tls;
pub mod upcloud;
mod wire;

pub use client::Client;
pub use credential::{Credential, content_lines};
pub use failure::{Failure, Outcome};
pub use schedule::Schedule;
#[cfg(test)]
pub use wire::{Budget, NoReply, Reply, Request, Wire};

/// What the shared client must know about one provider's API.
pub struct Service {
    /// The provider's name in messages.
    title: &'static str,
    default_url: &'static str,
    /// The variable with which the provider's own tools replace `default_url`.
    url_variable: &'static str,
    /// In order of preference.
    token_variables: &'static [credential::Variable],
    /// Whether a secret has the look of this provider's tokens.
    issued: fn(&str) -> bool,
    /// `RateLimit-Reset` tells when the next request is allowed, not when all are again.
    reset_frees_one_request: bool,
    /// The codes of server errors that the provider asks its clients not to retry.
    final_codes: &'static [&'static str],
}

static SERVICES: [&Service; 3] = [&hetzner::SERVICE, &digitalocean::SERVICE, &upcloud::SERVICE];

/// A variable that is set and not blank.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name)?.to_string_lossy().into_owned();
    (!value.trim().is_empty()).then_some(value)
}
