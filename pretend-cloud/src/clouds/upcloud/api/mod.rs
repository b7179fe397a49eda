//! UpCloud's API for one account.

mod servers;

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use humantime::{format_rfc3339_micros, parse_duration, parse_rfc3339};
use serde_json::{Value, json};
pub use servers::Floating;

use super::UpCloud;
use crate::Fleet;
use crate::http::{Api, Request, Response};

pub const USERNAME: &str = "operator";
pub const PASSWORD: &str = "S3cret pass:word";

#[derive(Default)]
pub struct Account {
    pub servers: Vec<UpCloud>,
    /// An object for each server's UUID.
    pub labels: BTreeMap<String, Value>,
    pub floating_ips: Vec<Floating>,
    /// How many answers still show a floating IP where it was, from the PATCH's own on.
    pub reads_per_move: u32,
    /// The servers and addresses for which the caller has no permission.
    pub forbidden: Vec<String>,
    /// Each with its secret in `token`.
    pub tokens: Vec<Value>,
    made: u32,
}

/// The older of the two forms.
pub fn error(status: u16, code: &str, message: &str) -> Response {
    Response::json(status, json!({"error": {"error_code": code, "error_message": message}}))
}

pub fn problem(status: u16, code: &str, title: &str, invalid_params: Value) -> Response {
    let body = json!({
        "type": format!("https://developers.upcloud.com/1.3/errors#ERROR_{code}"),
        "title": title,
        "status": status,
        "correlation_id": "uc-request-7",
        "invalid_params": invalid_params,
    });
    Response::json(status, body).with("Content-Type", "application/problem+json")
}

impl Fleet for Account {
    type Server = UpCloud;

    fn server(&self, id: &str) -> Option<UpCloud> {
        self.servers
            .iter()
            .find(|server| server.id() == id)
            .map(|found| self.with_floating_ips(found))
    }
}

impl Api for Account {
    fn answer(&mut self, request: &Request) -> Response {
        let Some(may_create) = self.authenticate(request.header("authorization")) else {
            let message = "Authentication failed using the given username and password.";
            return error(401, "AUTHENTICATION_FAILED", message);
        };
        let segments = request.segments();
        if let Some(response) =
            segments.strip_prefix(&["1.3"]).and_then(|rest| self.route_servers(request, rest))
        {
            return response;
        }
        let found =
            self.tokens.iter().position(|token| token["id"].as_str() == segments.last().copied());
        match (request.method.as_str(), segments.strip_prefix(&["1.3", "account", "tokens"]), found)
        {
            ("GET", Some([]), _) => self.page(request),
            ("POST", Some([]), _) if may_create => match self.create(&request.body) {
                Ok(token) => Response::json(201, token.clone()),
                Err(name) => {
                    let fields = json!([{"name": name, "reason": "is invalid"}]);
                    problem(400, "INVALID_REQUEST", "Validation error.", fields)
                }
            },
            ("POST", Some([]), _) => problem(403, "FORBIDDEN", "May not create tokens.", json!([])),
            ("GET", Some([_]), Some(n)) => Response::json(200, without_secret(&self.tokens[n])),
            ("DELETE", Some([_]), Some(n)) => {
                self.tokens.remove(n);
                Response::text(204, "")
            }
            _ => problem(404, "NOT_FOUND", "Token not found.", json!([])),
        }
    }
}

impl Account {
    /// The error names the invalid attribute.
    pub fn create(&mut self, body: &Value) -> Result<&mut Value, &'static str> {
        let now = SystemTime::now();
        let is_name = |name: &&str| (1..=1024).contains(&name.chars().count());
        let name = body["name"].as_str().filter(is_name).ok_or("name")?;
        let has_known_units = |text: &str| text.chars().all(|c| "0123456789hms".contains(c));
        let lifetime = match (body["expires_in"].as_str(), body["expires_at"].as_str()) {
            (Some(text), None) if has_known_units(text) => parse_duration(text).ok(),
            (None, Some(text)) => parse_rfc3339(text).ok().and_then(|t| t.duration_since(now).ok()),
            _ => None,
        };
        let lifetime = lifetime.filter(|time| time.as_secs() <= 8760 * 3600).ok_or("expires_in")?;
        let anywhere = json!(["0.0.0.0/0", "::/0"]);
        self.made += 1;
        self.tokens.push(json!({
            "token": format!("ucat_S3cret{:04}", self.made),
            "id": format!("0c000000-0000-4000-8000-{:012}", self.made),
            "name": name,
            "type": "workspace",
            // The real API's two times are off by about as much.
            "created_at": format_rfc3339_micros(now + Duration::from_micros(230)).to_string(),
            "expires_at": format_rfc3339_micros(now + lifetime).to_string(),
            "can_create_tokens": body["can_create_tokens"] == true,
            "allowed_ip_ranges": body.get("allowed_ip_ranges").unwrap_or(&anywhere),
            "gui": false,
        }));
        Ok(self.tokens.last_mut().unwrap())
    }

    /// Whether the caller, if known, may create tokens.
    fn authenticate(&mut self, header: &str) -> Option<bool> {
        if header == format!("Basic {}", STANDARD.encode(format!("{USERNAME}:{PASSWORD}"))) {
            return Some(true);
        }
        let (secret, now) = (header.strip_prefix("Bearer ")?, SystemTime::now());
        let token = self.tokens.iter_mut().find(|token| token["token"] == secret)?;
        parse_rfc3339(token["expires_at"].as_str()?).ok().filter(|end| *end > now)?;
        (token["allowed_ip_ranges"] != json!([])).then_some(())?;
        token["last_used_at"] = format_rfc3339_micros(now).to_string().into();
        Some(token["can_create_tokens"] == true)
    }

    fn page(&self, request: &Request) -> Response {
        let gui = request.query("gui");
        let mut tokens: Vec<_> = self.tokens.iter().map(without_secret).collect();
        tokens.retain(|token| gui.as_ref().is_none_or(|gui| token["gui"] == (gui == "true")));
        for key in request.query("sort").unwrap_or("-created_at".to_owned()).rsplit(',') {
            let field = key.trim_start_matches(['+', '-']);
            tokens.sort_by(|a, b| {
                let order = a[field].as_str().cmp(&b[field].as_str());
                if key.starts_with('-') { order.reverse() } else { order }
            });
        }
        let (offset, limit) = (request.number("offset", 0), request.number("limit", 20).min(100));
        Response::json(200, tokens.into_iter().skip(offset).take(limit).collect())
    }
}

fn without_secret(token: &Value) -> Value {
    let mut token = token.clone();
    token.as_object_mut().unwrap().shift_remove("token");
    token
}
