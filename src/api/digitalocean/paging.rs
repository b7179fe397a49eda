//! Lists, whose pages link to each other.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::http::Uri;

use crate::api::client::{Body, Listing, Page, Seam};
use crate::api::{Client, Failure};

#[derive(Deserialize)]
struct Meta {
    total: u32,
}

#[derive(Deserialize)]
struct Pages {
    next: Option<String>,
}

pub struct List<'a> {
    pub noun: &'a str,
    /// The route and the start of its query string.
    pub route: &'a str,
    /// Where the items are in a page.
    pub items: &'a str,
}

impl List<'_> {
    pub fn read<T: DeserializeOwned>(
        &self,
        client: &mut Client,
        id: fn(&T) -> String,
    ) -> Result<Vec<T>, Failure> {
        let Self { noun, route, items } = *self;
        client.list(&Listing {
            noun,
            path: &|page| format!("{route}per_page=200&page={page}"),
            open: &|client, body, _| {
                let items: Option<Vec<T>> = client.read(body, items, noun)?;
                // The list is optional, but a bare `{}` is no evidence that all was deleted.
                let items = items.or_else(|| (total(body) == Some(0)).then(Vec::new));
                let items = items.ok_or_else(|| client.unexpected(noun))?;
                Ok(Page {
                    items,
                    next: next_page(client, body, noun)?,
                    seam: Seam::Total(total(body)),
                })
            },
            id,
        })
    }
}

pub fn total(body: &Body) -> Option<u32> {
    body.read("/meta").map(|meta: Meta| meta.total)
}

/// Only the number is taken from a link; the request goes to the configured host.
fn next_page(client: &Client, body: &Body, noun: &str) -> Result<Option<u64>, Failure> {
    let link = body.read("/links/pages").and_then(|pages: Pages| pages.next);
    let Some(link) = link.filter(|link| !link.is_empty()) else { return Ok(None) };
    let invalid = || client.unexpected("link to the next page");
    let link: Uri = link.parse().map_err(|_| invalid())?;
    if !client.is_own_link(&link) {
        let host = link.host().unwrap_or_default();
        let problem = format!("the next page is on another host ({host}), which is not followed");
        return Err(client.failure(noun, Failure::refused(problem)));
    }
    let mut parameters = link.query().unwrap_or_default().split('&');
    let number = parameters.find_map(|pair| pair.strip_prefix("page=")?.parse().ok());
    number.map(Some).ok_or_else(invalid)
}
