//! Hetzner's error replies. One status has several causes, so the code decides.

use serde::Deserialize;

use crate::api::client::{Complaint, Lenient, Refusal};
use crate::text::join;

#[derive(Deserialize)]
struct ApiError {
    code: String,
    message: Option<String>,
    details: Lenient<Details>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Details {
    fields: Vec<Named>,
    limits: Vec<Named>,
}

#[derive(Deserialize)]
struct Named {
    name: String,
    messages: Option<Vec<String>>,
}

pub fn read(refusal: &Refusal) -> Option<Complaint> {
    let ApiError { code, message, details } = refusal.body.read("/error")?;
    let details = details.0.unwrap_or_default();
    let remedy = match code.as_str() {
        "token_readonly" => Some(format!("put a read-write token in {}", refusal.origin)),
        "locked" => Some("try again when the running action has ended".to_owned()),
        "resource_limit_exceeded" => {
            let names = join(details.limits.iter().map(|limit| &limit.name), " and ");
            let limit =
                if names.is_empty() { "a limit".to_owned() } else { format!("the limit {names}") };
            Some(format!(
                "the project has reached {limit}, so free something, or ask Hetzner to raise it"
            ))
        }
        "maintenance" => Some("Hetzner is at work on this, so try again later".to_owned()),
        "forbidden" => None,
        _ if refusal.status == 403 => {
            Some("look that code up in Hetzner's API reference".to_owned())
        }
        _ => None,
    };
    let field = |field: Named| (field.name, field.messages.unwrap_or_default().join(", "));
    Some(Complaint {
        is_busy: matches!((refusal.status, code.as_str()), (409, "conflict") | (423, "locked")),
        code,
        text: message.unwrap_or_default(),
        fields: details.fields.into_iter().map(field).collect(),
        request_id: None,
        remedy,
    })
}
