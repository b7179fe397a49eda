//! Hetzner Cloud's API: <https://docs.hetzner.cloud/reference/cloud>

mod action;
pub mod failover;
mod objects;
mod selector;

use std::collections::BTreeMap;

use serde_json::Value;

pub(super) use objects::read_labels;
pub use objects::{FloatingIp, Server};
pub use selector::Selector;

use super::client::escaped;
use super::credential::Variable;
use super::keys::{AccountKey, Dialect};
use super::paging::{Listing, Page};
use super::{Client, Failure, Service};

pub static SERVICE: Service = Service {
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
    reset_frees_one_request: false,
    final_codes: &["server_error", "unavailable"],
};

pub(super) static KEYS: Dialect = Dialect {
    service: &SERVICE,
    path: "/ssh_keys",
    check_selector: |text| Selector::parse(text).map(drop),
    list: list_keys,
    by_md5: key_by_md5,
};

/// The project that a token belongs to.
pub struct Project<'a>(pub &'a mut Client);

impl Project<'_> {
    pub fn server(&mut self, id: u64) -> Result<Server, Failure> {
        let body = self.0.get(&format!("/servers/{id}")).map_err(|failure| {
            if failure.is_not_found() {
                failure.and("Is the token from this server's project?")
            } else {
                failure
            }
        })?;
        let server = Server::read(&body["server"]).filter(|server| server.id == id);
        server.ok_or_else(|| self.0.unexpected("server"))
    }

    /// Oldest first.
    pub fn servers(&mut self, selector: &Selector) -> Result<Vec<Server>, Failure> {
        let mut servers = self.list("servers", &selector.query(), Server::read)?;
        servers
            .retain(|server| selector.matches(server.labels.as_ref().unwrap_or(&BTreeMap::new())));
        Ok(servers)
    }

    /// `None` if the API does not say.
    pub fn count_servers(&mut self) -> Result<Option<u32>, Failure> {
        let body = self.0.get("/servers?per_page=1")?;
        let total = body["meta"]["pagination"]["total_entries"].as_u64();
        Ok(total.and_then(|total| total.try_into().ok()))
    }

    pub fn floating_ips(&mut self) -> Result<Vec<FloatingIp>, Failure> {
        self.list("floating_ips", "", FloatingIp::read)
    }

    fn list<T>(
        &mut self,
        kind: &str,
        filter: &str,
        read: fn(&Value) -> Option<T>,
    ) -> Result<Vec<T>, Failure> {
        let noun = &format!("list of {kind}");
        let listing = Listing {
            noun,
            path: &|page| format!("/{kind}?{filter}sort=id&per_page=50&page={page}"),
            open: &|client, body, _| open_page(body, kind).ok_or_else(|| client.unexpected(noun)),
        };
        self.0.list(&listing, read)
    }
}

fn open_page<'a>(body: &'a Value, kind: &str) -> Option<Page<'a>> {
    let next = match &body["meta"]["pagination"]["next_page"] {
        Value::Null => None,
        number => Some(number.as_u64()?),
    };
    Some(Page { items: body[kind].as_array()?, next })
}

fn list_keys(client: &mut Client, selector: Option<&str>) -> Result<Vec<AccountKey>, Failure> {
    let selector = Selector::parse(selector.unwrap_or_default()).map_err(Failure::refused)?;
    let mut keys = Project(client).list("ssh_keys", &selector.query(), AccountKey::read)?;
    // These keys may log in, so a filter that got lost on the way must not widen the list.
    keys.retain(|key| selector.matches(&key.labels));
    Ok(keys)
}

fn key_by_md5(client: &mut Client, md5: &str) -> Result<Option<AccountKey>, Failure> {
    let filter = format!("fingerprint={}&", escaped(md5));
    let keys = Project(client).list("ssh_keys", &filter, AccountKey::read)?;
    Ok(keys.into_iter().find(|key| key.fingerprint == md5))
}

/// A server's or a network's id, which the metadata gives as text.
pub fn parse_id(text: &str) -> Result<u64, Failure> {
    text.parse().map_err(|_| {
        Failure::refused(format!("the metadata's id {} is no number", crate::text::quoted(text)))
    })
}
