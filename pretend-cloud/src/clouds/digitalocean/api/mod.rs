//! DigitalOcean's API for one account.

mod droplets;
mod reserved;

use std::collections::VecDeque;
use std::time::Duration;

pub use reserved::Reserved;
use serde_json::{Value, json};

use super::DigitalOcean;
use crate::Fleet;
use crate::hetzner::Ending;
use crate::http::{Api, Request, Response};
use crate::keys::{KeyRing, Refusal};

pub const TOKEN: &str = "dop_v1_S3cretFullAccess";
pub const READ_ONLY_TOKEN: &str = "dop_v1_S3cretReadOnly";
const CREATED: &str = "2026-01-01T00:00:00Z";

#[derive(Default)]
pub struct Account {
    pub droplets: Vec<DigitalOcean>,
    /// The ids of those that only `type=gpus` lists.
    pub gpus: Vec<u64>,
    pub ring: KeyRing,
    pub reserved: Vec<Reserved>,
    /// How the next actions end. After these, they succeed.
    pub endings: VecDeque<Ending>,
    pub action_time: Duration,
    /// Answers 404 to a poll, as for an address from the customer's own range.
    pub hides_actions: bool,
    pub refuses_direct_ipv6_moves: bool,
    /// What no token may do.
    pub withheld_scopes: Vec<&'static str>,
    actions: Vec<reserved::Action>,
}

pub fn error(status: u16, id: &str, message: &str) -> Response {
    Response::json(status, json!({"id": id, "message": message, "request_id": "do-request-7"}))
}

impl Fleet for Account {
    type Server = DigitalOcean;

    fn server(&self, id: &str) -> Option<DigitalOcean> {
        let mut droplet = self.droplets.iter().find(|server| server.id() == id)?.clone();
        for (family, is_ipv6) in [("ipv4", false), ("ipv6", true)] {
            if let Some(ip) = self.held_by(id.parse().ok()?, is_ipv6) {
                droplet.0["reserved_ip"][family] = json!({"active": true, "ip_address": ip});
            }
        }
        Some(droplet)
    }
}

impl Api for Account {
    fn answer(&mut self, request: &Request) -> Response {
        self.advance();
        let lacks_scope = |token| {
            (token == READ_ONLY_TOKEN && request.method != "GET")
                || scopes(request)
                    .iter()
                    .any(|scope| self.withheld_scopes.contains(&scope.as_str()))
        };
        let response = match request.header("authorization").strip_prefix("Bearer ") {
            Some(token @ (TOKEN | READ_ONLY_TOKEN)) if lacks_scope(token) => {
                error(403, "forbidden", "You are not authorized to perform this operation")
            }
            Some(TOKEN | READ_ONLY_TOKEN) => self.route(request).unwrap_or_else(|| {
                error(404, "not_found", "The resource you requested could not be found.")
            }),
            _ => error(401, "unauthorized", "Unable to authenticate you."),
        };
        response.with("ratelimit-limit", 5000).with("ratelimit-remaining", 4999)
    }
}

impl Account {
    /// See [`DigitalOcean::numbered`].
    pub fn add_droplet(&mut self, id: u16, tags: &[&str]) -> &mut DigitalOcean {
        self.droplets.push(DigitalOcean::numbered(id, tags));
        self.droplets.last_mut().unwrap()
    }

    fn route(&mut self, request: &Request) -> Option<Response> {
        match (request.method.as_str(), request.segments().strip_prefix(&["v2"])?) {
            (_, ["account", "keys", rest @ ..]) => self.route_keys(request, rest),
            (_, ["reserved_ips", rest @ ..]) => self.route_reserved(request, false, rest),
            (_, ["reserved_ipv6", rest @ ..]) => self.route_reserved(request, true, rest),
            ("GET", ["actions", id]) => self.action(id.parse().ok()?, 200),
            ("GET", ["droplets"]) => Some(self.list_droplets(request)),
            ("GET", ["droplets", id]) => {
                Some(Response::json(200, json!({"droplet": self.droplet(id.parse().ok()?)?})))
            }
            _ => None,
        }
    }

    fn route_keys(&mut self, request: &Request, rest: &[&str]) -> Option<Response> {
        let found = rest.first().and_then(|key| self.ring.find(&key.replace("%3A", ":")));
        let one = |status, key: &Value| Response::json(status, json!({"ssh_key": key}));
        Some(match (request.method.as_str(), rest) {
            ("GET", []) => page(request, "ssh_keys", &self.ring.keys, &Value::clone),
            ("POST", []) => {
                let (name, key) = (&request.body["name"], &request.body["public_key"]);
                let refuse = |message| error(422, "unprocessable_entity", message);
                match self.ring.add(name.as_str()?, key.as_str()?) {
                    Ok(key) => one(201, key),
                    Err(Refusal::Duplicate) => refuse("SSH Key is already in use on your account"),
                    Err(Refusal::Malformed) => refuse("Key invalid type"),
                }
            }
            ("GET", [_]) => one(200, &self.ring.keys[found?]),
            ("PUT", [_]) => {
                self.ring.keys[found?]["name"] = request.body["name"].clone();
                one(200, &self.ring.keys[found?])
            }
            ("DELETE", [_]) => {
                self.ring.keys.remove(found?);
                Response::text(204, "")
            }
            _ => return None,
        })
    }
}

fn page<T>(request: &Request, kind: &str, items: &[T], describe: &dyn Fn(&T) -> Value) -> Response {
    let (page, size) = (request.number("page", 1), request.number("per_page", 20).min(200));
    let (total, host, route) = (items.len(), request.header("host"), request.segments().join("/"));
    let filter = |name| request.query(name).map(|value| format!("&{name}={value}"));
    let filters: String = ["tag_name", "type"].into_iter().filter_map(filter).collect();
    let link = |page| format!("http://{host}/{route}?page={page}&per_page={size}{filters}");
    let mut links = json!({});
    if page > 1 {
        links["pages"] = json!({"first": link(1), "prev": link(page - 1)});
    }
    if page * size < total {
        links["pages"]["next"] = link(page + 1).into();
        links["pages"]["last"] = link(total.div_ceil(size)).into();
    }
    let items: Value = items.iter().skip((page - 1) * size).take(size).map(describe).collect();
    Response::json(200, json!({kind: items, "links": links, "meta": {"total": total}}))
}

/// Those that a token needs for this request.
fn scopes(request: &Request) -> Vec<String> {
    let verb = match request.method.as_str() {
        "GET" => "read",
        "POST" if !request.target.ends_with("/actions") => "create",
        "DELETE" => "delete",
        _ => "update",
    };
    let resource = match request.segments().get(1).copied().unwrap_or_default() {
        "account" => "ssh_key",
        "droplets" => "droplet",
        "reserved_ips" | "reserved_ipv6" => "reserved_ip",
        other => other,
    };
    let for_tag = request.query("tag_name").map(|_| "tag:read".to_owned());
    [format!("{resource}:{verb}")].into_iter().chain(for_tag).collect()
}
