//! Hetzner Cloud's API: <https://docs.hetzner.cloud/reference/cloud>

mod action;
mod addresses;
mod errors;
mod keys;
mod labels;
mod replies;
mod servers;

use serde::de::DeserializeOwned;

use super::client::{Listing, Page, Seam, Service, Variable};
use super::{Client, Cloud, Failure};
use replies::Pagination;

pub static CLOUD: Cloud = Cloud {
    name: "hetzner",
    service: &SERVICE,
    keys: Some(&Hetzner),
    own_server: Some(&Hetzner),
    labelling: Some(&Hetzner),
    peers: Some(&Hetzner),
    addresses: Some(&Hetzner),
    tokens: None,
};

static SERVICE: Service = Service {
    title: "Hetzner",
    default_url: "https://api.hetzner.cloud/v1",
    url_variable: "HCLOUD_ENDPOINT",
    token_variables: &[Variable::Token("HCLOUD_TOKEN"), Variable::TokenFile("HCLOUD_TOKEN_FILE")],
    // DigitalOcean's oldest tokens are as long, but hexadecimal.
    issued: |token| {
        token.len() == 64
            && token.bytes().all(|byte| byte.is_ascii_alphanumeric())
            && !token.bytes().all(|byte| byte.is_ascii_hexdigit())
    },
    counts_last_hour: false,
    final_codes: &["server_error", "unavailable"],
    read_error: errors::read,
};

struct Hetzner;

/// The project that a token belongs to.
struct Project<'a>(&'a mut Client);

impl Project<'_> {
    /// Oldest first. `filter` is the start of a query string.
    fn list<T: DeserializeOwned>(
        &mut self,
        kind: &str,
        filter: &str,
        id: fn(&T) -> String,
    ) -> Result<Vec<T>, Failure> {
        let noun = &format!("list of {kind}");
        self.0.list(&Listing {
            noun,
            path: &|page| format!("/{kind}?{filter}sort=id&per_page=50&page={page}"),
            open: &|client, body, _| {
                let paging: Option<Pagination> = client.read(body, "/meta/pagination", noun)?;
                let items = client.read(body, &format!("/{kind}"), noun)?;
                let (next, total) =
                    paging.map(|it| (it.next_page, it.total_entries.0)).unwrap_or_default();
                Ok(Page { items, next, seam: Seam::Total(total) })
            },
            id,
        })
    }
}
