//! DigitalOcean's error replies. They have few codes, so the route and the message decide.

use serde::Deserialize;
use ureq::http::Method;

use crate::api::client::wire::Request;
use crate::api::client::{Complaint, Refusal};

#[derive(Default, Deserialize)]
struct ApiError {
    id: Option<String>,
    message: Option<String>,
    request_id: Option<String>,
}

pub fn read(refusal: &Refusal) -> Option<Complaint> {
    let ApiError { id, message, request_id } = refusal.body.read("").unwrap_or_default();
    let (code, text) = (id.unwrap_or_default(), message.unwrap_or_default());
    let is_busy = refusal.status == 422 && text.to_ascii_lowercase().contains("pending event");
    let remedy = match refusal.status {
        403 => scope_of(refusal.request)
            .map(|scope| format!("the token in {} needs the {scope}", refusal.origin)),
        _ => is_busy.then(|| "try again when the running action has ended".to_owned()),
    };
    Some(Complaint { code, text, request_id, is_busy, remedy, fields: Vec::new() })
}

fn scope_of(request: &Request) -> Option<&'static str> {
    let resource = request.path.strip_prefix("/v2/")?.split(['/', '?']).next()?;
    Some(match (resource, &request.method) {
        ("account", &Method::POST) => "scope ssh_key:create",
        ("account", &Method::PUT) => "scope ssh_key:update",
        ("account", &Method::DELETE) => "scope ssh_key:delete",
        ("account", _) => "scope ssh_key:read",
        ("reserved_ips" | "reserved_ipv6", &Method::GET) => "scope reserved_ip:read",
        ("reserved_ips" | "reserved_ipv6", _) => "scope reserved_ip:update",
        ("droplets", _) if request.path.contains("tag_name=") => "scopes droplet:read and tag:read",
        ("droplets", _) => "scope droplet:read",
        ("actions", _) => "scope actions:read",
        _ => return None,
    })
}
