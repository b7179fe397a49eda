//! DigitalOcean's API for one account.

use serde_json::{Value, json};

use super::DigitalOcean;
use crate::Fleet;
use crate::http::{Api, Request, Response};
use crate::keys::{KeyRing, Refusal};

pub const TOKEN: &str = "dop_v1_S3cretFullAccess";
pub const READ_ONLY_TOKEN: &str = "dop_v1_S3cretReadOnly";

#[derive(Default)]
pub struct Account {
    pub droplets: Vec<DigitalOcean>,
    pub ring: KeyRing,
}

pub fn error(status: u16, id: &str, message: &str) -> Response {
    Response::json(status, json!({"id": id, "message": message, "request_id": "do-request-7"}))
}

impl Fleet for Account {
    type Server = DigitalOcean;

    fn server(&self, id: &str) -> Option<DigitalOcean> {
        self.droplets.iter().find(|server| server.id() == id).cloned()
    }
}

impl Api for Account {
    fn answer(&mut self, request: &Request) -> Response {
        let response = match request.header("authorization").strip_prefix("Bearer ") {
            Some(READ_ONLY_TOKEN) if request.method != "GET" => {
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
    fn route(&mut self, request: &Request) -> Option<Response> {
        let segments = request.segments();
        let rest = segments.strip_prefix(&["v2", "account", "keys"])?;
        let found = rest.first().and_then(|key| self.ring.find(&key.replace("%3A", ":")));
        let one = |status, key: &Value| Response::json(status, json!({"ssh_key": key}));
        Some(match (request.method.as_str(), rest) {
            ("GET", []) => self.page(request),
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

    fn page(&self, request: &Request) -> Response {
        let (page, size) = (request.number("page", 1), request.number("per_page", 20).min(200));
        let (total, host) = (self.ring.keys.len(), request.header("host"));
        let link = |page| format!("http://{host}/v2/account/keys?page={page}&per_page={size}");
        let mut links = json!({});
        if page > 1 {
            links["pages"] = json!({"first": link(1), "prev": link(page - 1)});
        }
        if page * size < total {
            links["pages"]["next"] = link(page + 1).into();
            links["pages"]["last"] = link(total.div_ceil(size)).into();
        }
        let keys: Vec<_> = self.ring.keys.iter().skip((page - 1) * size).take(size).collect();
        Response::json(200, json!({"ssh_keys": keys, "links": links, "meta": {"total": total}}))
    }
}
