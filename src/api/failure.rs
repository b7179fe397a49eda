//! Every API's error forms, as one message and one verdict on trying again.

use std::time::Duration;

use serde_json::Value;

use super::wire::{NoReply, Reply};
use crate::error::Error;
use crate::text::{join, printable};

const MAX_DETAIL_CHARS: usize = 600;

#[derive(Debug)]
pub struct Failure {
    pub outcome: Outcome,
    /// 0 if there was no reply.
    pub status: u16,
    /// The provider's word for it, if any.
    pub code: String,
    pub message: String,
}

/// What became of a request that failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// It had no effect, and would have none again.
    Refused,
    /// It had no effect, and may be sent again after this long.
    Postponed(Duration),
    /// It met another change to the same object, which should be read again.
    Busy,
    /// It may or may not have taken effect.
    Unknown,
}

impl Failure {
    pub fn refused(message: String) -> Self {
        Self::new(Outcome::Refused, message)
    }

    pub(super) fn new(outcome: Outcome, message: String) -> Self {
        Self { outcome, status: 0, code: String::new(), message }
    }

    pub fn is_not_found(&self) -> bool {
        self.status == 404
    }

    pub fn is_denied(&self) -> bool {
        matches!(self.status, 401 | 403)
    }

    /// Adds a remark, such as what state things are left in.
    pub fn and(mut self, remark: &str) -> Self {
        self.message = format!("{}. {remark}", self.message);
        self
    }

    pub(super) fn without_reply(cause: NoReply) -> Self {
        match cause {
            NoReply::Unreachable(cause) => Self::new(Outcome::Postponed(Duration::ZERO), cause),
            NoReply::Misconfigured(cause) => Self::refused(cause),
            NoReply::Lost(cause) => Self::new(Outcome::Unknown, cause),
        }
    }

    /// `wait` is how long the headers ask for; `origin` is where the token came from.
    pub(super) fn from_reply(reply: &Reply, wait: Duration, origin: &str) -> Self {
        let status = reply.status;
        let body = reply.body.as_ref().unwrap_or(&Value::Null);
        let (code, detail) = read_body(body);
        let outcome = match (status, code.as_str()) {
            (429, _) => Outcome::Postponed(wait.max(Duration::from_secs(1))),
            (409, "conflict") | (423, "locked") => Outcome::Busy,
            (500.., _) => Outcome::Unknown,
            _ => Outcome::Refused,
        };
        let mut message = format!("{status} {code}").trim_end().to_owned();
        if !detail.is_empty() {
            message = format!("{message}: {detail}");
        }
        let request_id = first_text(body, &["request_id", "correlation_id"]);
        if let Some(id) = request_id.or(reply.request_id.as_deref()) {
            message = format!("{message} (request id {id})");
        }
        let remedy = match (status, code.as_str()) {
            (300..=399, _) => "redirects are not followed, so check the API's URL".to_owned(),
            (_, "token_readonly") => format!("put a read-write token in {origin}"),
            (401, _) => format!("check that the token in {origin} is valid for this account"),
            (403, _) => format!("check what the token in {origin} is allowed to do"),
            (423, "locked") => "try again when the running action has ended".to_owned(),
            (429, _) => format!("try again in {} s", wait.as_secs().max(1)),
            (500.., _) => "the fault is the provider's, so try again later".to_owned(),
            _ => return Self { outcome, status, code, message },
        };
        Self { outcome, status, code, message: format!("{message}; {remedy}") }
    }

    /// Says which request this was, and makes the server's words safe to print.
    pub(super) fn during(mut self, request: &str, scrub: &dyn Fn(&str) -> String) -> Self {
        let detail: String = scrub(&self.message).chars().take(MAX_DETAIL_CHARS).collect();
        self.message = format!("{request}: {}", printable(&detail));
        self
    }
}

/// The code and the explanation in Hetzner's, DigitalOcean's or either of UpCloud's forms.
fn read_body(body: &Value) -> (String, String) {
    let error = body.get("error").filter(|error| error.is_object()).unwrap_or(body);
    let problem_type = || Some(error["type"].as_str()?.rsplit_once("#ERROR_")?.1);
    let code = first_text(error, &["code", "error_code", "id"]).or_else(problem_type);
    let text = first_text(error, &["message", "error_message", "title"]).unwrap_or_default();
    let lists = [&error["details"]["fields"], &error["invalid_params"]];
    let fields: Vec<_> =
        lists.into_iter().filter_map(Value::as_array).flatten().map(describe_field).collect();
    let detail =
        if fields.is_empty() { text.to_owned() } else { format!("{text} [{}]", fields.join("; ")) };
    (code.unwrap_or_default().to_owned(), detail)
}

fn describe_field(field: &Value) -> String {
    let name = field["name"].as_str().unwrap_or("?");
    let messages = field["messages"].as_array().into_iter().flatten();
    let reasons = join(messages.chain([&field["reason"]]).filter_map(Value::as_str), ", ");
    if reasons.is_empty() { name.to_owned() } else { format!("{name}: {reasons}") }
}

fn first_text<'a>(object: &'a Value, names: &[&str]) -> Option<&'a str> {
    names.iter().find_map(|name| object[name].as_str())
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::failed(failure.message)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_form_gives_its_code_fields_and_request_id() {
        let fields = json!({"fields": [{"name": "name", "messages": ["too long", "odd"]}]});
        let params = json!([{"name": "expires_in", "reason": "too far"}]);
        for (body, expected) in [
            (
                json!({"error": {"code": "invalid_input", "message": "no", "details": fields}}),
                "400 invalid_input: no [name: too long, odd] (request id header)",
            ),
            (
                json!({"error": {"code": "json_error", "message": "no", "details": null}}),
                "400 json_error: no (request id header)",
            ),
            (
                json!({"id": "bad_request", "message": "no", "request_id": "r1"}),
                "400 bad_request: no (request id r1)",
            ),
            (
                json!({"type": "https://a.test/#ERROR_INVALID", "title": "no",
                       "correlation_id": "c1", "invalid_params": params}),
                "400 INVALID: no [expires_in: too far] (request id c1)",
            ),
            (
                json!({"error": {"error_code": "OLD_FORM", "error_message": "no"}}),
                "400 OLD_FORM: no (request id header)",
            ),
            (json!([1]), "400 (request id header)"),
        ] {
            let request_id = Some("header".to_owned());
            let reply = Reply { status: 400, body: Some(body), request_id, ..Reply::default() };
            assert_eq!(Failure::from_reply(&reply, Duration::ZERO, "").message, expected);
        }
    }
}
