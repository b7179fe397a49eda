//! Hetzner Cloud's API for one project.

mod actions;
mod listing;

use std::collections::VecDeque;

pub use actions::Ending;
use serde_json::{Value, json};

use super::{Hetzner, Network};
use crate::Fleet;
use crate::http::{Api, Request, Response};
use crate::keys::{KeyRing, Refusal};

pub const TOKEN: &str = "S3cretReadWrite0000000000000000000000000000000000000000000000000";
pub const READ_ONLY_TOKEN: &str = "S3cretReadOnly";
pub const CREATED: &str = "2026-01-01T00:00:00+00:00";

#[derive(Default)]
pub struct Project {
    pub servers: Vec<Hetzner>,
    pub floating_ips: Vec<Value>,
    pub ring: KeyRing,
    /// How the next actions end. After these, they succeed.
    pub endings: VecDeque<Ending>,
    pub hides_totals: bool,
    /// Answers `floating_ip_assigned` where it would otherwise move the address.
    pub refuses_direct_moves: bool,
    actions: Vec<actions::Action>,
}

pub fn error(status: u16, code: &str, message: &str) -> Response {
    Response::json(status, json!({"error": {"code": code, "message": message, "details": null}}))
}

pub fn invalid_field(name: &str, message: &str) -> Response {
    let details = json!({"fields": [{"name": name, "messages": [message]}]});
    let error = json!({"code": "invalid_input", "message": "invalid input", "details": details});
    Response::json(422, json!({"error": error}))
}

impl Fleet for Project {
    type Server = Hetzner;

    fn server(&self, id: &str) -> Option<Hetzner> {
        self.servers.iter().find(|server| server.id.to_string() == id).cloned()
    }
}

impl Api for Project {
    fn answer(&mut self, request: &Request) -> Response {
        let response = match request.header("authorization").strip_prefix("Bearer ") {
            Some(READ_ONLY_TOKEN) if request.method != "GET" => {
                error(401, "token_readonly", "not allowed because token is readonly")
            }
            Some(TOKEN | READ_ONLY_TOKEN) => {
                self.route(request).unwrap_or_else(|| error(404, "not_found", "entity not found"))
            }
            _ => error(401, "unauthorized", "unable to authenticate"),
        };
        (response.with("RateLimit-Limit", 3600).with("RateLimit-Remaining", 3599))
            .with("X-Correlation-Id", "hz-request-7")
    }
}

impl Project {
    /// See [`Hetzner::numbered`].
    pub fn add_server(&mut self, id: u8, labels: Value, networks: &[u8]) -> &mut Hetzner {
        self.servers.push(Hetzner { labels, ..Hetzner::numbered(id, networks) });
        self.servers.last_mut().unwrap()
    }

    /// For ids beyond a byte. With H and L for the bytes of its id, it has 10.1.H.L.
    pub fn add_one_of_many(&mut self, id: u16, labels: Value) {
        let [high, low] = id.to_be_bytes();
        let server = self.add_server(low, labels, &[1]);
        (server.id, server.hostname) = (id.into(), format!("server-{id}"));
        server.networks[0].ip = Some(format!("10.1.{high}.{low}"));
    }

    pub fn add_floating_ip(&mut self, ip: &str, server: Option<u64>) {
        let id = self.floating_ips.len() + 1;
        self.floating_ips.push(json!({
            "id": id,
            "name": format!("floating-{id}"),
            "description": null,
            "type": if ip.contains(':') { "ipv6" } else { "ipv4" },
            "ip": ip,
            "server": server,
            "home_location": {"id": 3, "name": "hel1"},
            "blocked": false,
            "dns_ptr": [],
            "labels": {},
            "created": CREATED,
        }));
    }

    /// The aliases of a server on its first network.
    pub fn aliases(&self, server: u64) -> Value {
        json!(self.servers.iter().find(|found| found.id == server).unwrap().networks[0].aliases)
    }

    pub fn set_aliases(&mut self, server: u64, aliases: &[&str]) {
        let server = self.servers.iter_mut().find(|found| found.id == server).unwrap();
        server.networks[0].set_aliases(aliases);
    }

    fn route(&mut self, request: &Request) -> Option<Response> {
        let segments = request.segments();
        let rest = segments.strip_prefix(&["v1"])?;
        let id = rest.get(1).and_then(|id| id.parse::<u64>().ok());
        let one = |kind: &str, items: &[Value]| {
            let item = items.iter().find(|item| item["id"].as_u64() == id)?;
            Some(Response::json(200, json!({kind: item})))
        };
        let list = |kind, items: &[Value]| {
            let field = |item: &Value, name: &str| item[name].clone();
            Some(listing::page(request, kind, items, self.hides_totals, field, &Value::clone))
        };
        let server = self.servers.iter().position(|server| Some(server.id) == id);
        match (request.method.as_str(), rest) {
            ("GET", ["servers"]) => {
                let field = |server: &Hetzner, name: &str| match name {
                    "labels" => server.labels.clone(),
                    _ => server.hostname.as_str().into(),
                };
                let describe = |server: &Hetzner| self.describe(server);
                Some(listing::page(
                    request,
                    "servers",
                    &self.servers,
                    self.hides_totals,
                    field,
                    &describe,
                ))
            }
            ("GET", ["servers", _]) => one("server", &[self.describe(&self.servers[server?])]),
            ("PUT", ["servers", _]) => {
                self.servers[server?].labels = request.body.get("labels")?.clone();
                one("server", &[self.describe(&self.servers[server?])])
            }
            ("GET", ["floating_ips"]) => list("floating_ips", &self.floating_ips),
            ("GET", ["floating_ips", _]) => one("floating_ip", &self.floating_ips),
            ("GET", ["ssh_keys"]) => list("ssh_keys", &self.ring.keys),
            ("GET", ["ssh_keys", _]) => one("ssh_key", &self.ring.keys),
            ("POST", ["ssh_keys"]) => self.add_key(&request.body),
            ("PUT", ["ssh_keys", key]) => {
                let found = self.ring.find(key).filter(|_| id.is_some())?;
                for (field, value) in request.body.as_object()? {
                    self.ring.keys[found][field] = value.clone();
                }
                one("ssh_key", &self.ring.keys)
            }
            ("DELETE", ["ssh_keys", key]) => {
                self.ring.keys.remove(self.ring.find(key).filter(|_| id.is_some())?);
                Some(Response::text(204, ""))
            }
            ("POST", [_, _, "actions", command]) => self.start_action(id?, command, &request.body),
            ("GET", ["actions", _]) => self.poll_action(id?),
            _ => None,
        }
    }

    /// Each server as the API describes it.
    pub fn described_servers(&self) -> Vec<Value> {
        self.servers.iter().map(|server| self.describe(server)).collect()
    }

    fn describe(&self, server: &Hetzner) -> Value {
        let id = server.id;
        let ipv4 = |ip| json!({"id": id, "ip": ip, "blocked": false, "dns_ptr": "a.test"});
        let ipv6 = |ip| {
            let range = format!("{ip}/64").parse::<ipnet::Ipv6Net>().unwrap().trunc().to_string();
            json!({"id": 256 + id, "ip": range, "blocked": false, "dns_ptr": []})
        };
        let attachment = |Network { id, ip, aliases, mac_address, .. }: &Network| json!({"network": id, "ip": ip, "alias_ips": aliases, "mac_address": mac_address});
        let held = self.floating_ips.iter().filter(|ip| ip["server"] == id);
        json!({
            "id": id,
            "name": server.hostname,
            "status": server.status,
            "created": CREATED,
            "locked": false,
            "labels": server.labels,
            "server_type": {"id": 1, "name": "cx23"},
            "location": {"id": 3, "name": "hel1", "network_zone": "eu-central"},
            "public_net": {
                "ipv4": server.ipv4.as_ref().map(ipv4),
                "ipv6": server.ipv6.as_ref().map(ipv6),
                "floating_ips": Value::from_iter(held.map(|ip| ip["id"].clone())),
            },
            "private_net": Value::from_iter(server.networks.iter().map(attachment)),
        })
    }

    fn add_key(&mut self, body: &Value) -> Option<Response> {
        let taken = |what| error(409, "uniqueness_error", &format!("SSH key {what} is not unique"));
        if self.ring.keys.iter().any(|key| key["name"] == body["name"]) {
            return Some(taken("name"));
        }
        Some(match self.ring.add(body["name"].as_str()?, body["public_key"].as_str()?) {
            Ok(key) => {
                key["labels"] = body.get("labels").cloned().unwrap_or(json!({}));
                key["created"] = CREATED.into();
                Response::json(201, json!({"ssh_key": key}))
            }
            Err(Refusal::Duplicate) => taken("fingerprint"),
            Err(Refusal::Malformed) => invalid_field("public_key", "not a valid SSH key"),
        })
    }
}
