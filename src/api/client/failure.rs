//! A request that failed, as one message and one verdict on trying again.

use std::time::Duration;

use super::wire::{NoReply, Reply, Request};
use super::{Complaint, Refusal, Service};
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

    pub(in crate::api) fn new(outcome: Outcome, message: String) -> Self {
        Self { outcome, status: 0, code: String::new(), message }
    }

    pub fn is_not_found(&self) -> bool {
        self.status == 404
    }

    pub fn is_denied(&self) -> bool {
        matches!(self.status, 401 | 403)
    }

    /// The API understood the request and the token, and will not do it as things stand.
    pub fn is_objection(&self) -> bool {
        self.outcome == Outcome::Refused && matches!(self.status, 400 | 409 | 422)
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
    pub(super) fn from_reply(
        request: &Request,
        reply: Reply,
        service: &Service,
        wait: Duration,
        origin: &str,
    ) -> Self {
        let (status, body) = (reply.status, reply.body.unwrap_or_default().into());
        let complaint = (service.read_error)(&Refusal { request, status, body: &body, origin });
        let Complaint { code, text, fields, request_id, is_busy, remedy } =
            complaint.unwrap_or_default();
        let outcome = match status {
            429 => Outcome::Postponed(wait.max(Duration::from_secs(1))),
            _ if is_busy => Outcome::Busy,
            500.. => Outcome::Unknown,
            _ => Outcome::Refused,
        };
        let mut message = format!("{status} {code}").trim_end().to_owned();
        if !text.is_empty() {
            message += &format!(": {text}");
        }
        if !fields.is_empty() {
            let describe = |(name, reason): (String, String)| {
                if reason.is_empty() { name } else { format!("{name}: {reason}") }
            };
            message += &format!(" [{}]", join(fields.into_iter().map(describe), "; "));
        }
        if let Some(id) = request_id.or(reply.request_id) {
            message += &format!(" (request id {id})");
        }
        if let Some(remedy) = remedy.or_else(|| usual_remedy(status, wait, origin)) {
            message += &format!("; {remedy}");
        }
        Self { outcome, status, code, message }
    }

    /// Says which request this was, and makes the server's words safe to print.
    pub(super) fn during(mut self, request: &str, scrub: &dyn Fn(&str) -> String) -> Self {
        let detail: String = scrub(&self.message).chars().take(MAX_DETAIL_CHARS).collect();
        self.message = format!("{request}: {}", printable(&detail));
        self
    }
}

fn usual_remedy(status: u16, wait: Duration, origin: &str) -> Option<String> {
    Some(match status {
        300..=399 => "redirects are not followed, so check the API's URL".to_owned(),
        401 => format!("check that the token in {origin} is valid for this account"),
        403 => format!("check what the token in {origin} is allowed to do"),
        429 => format!("try again in {} s", wait.as_secs().max(1)),
        500.. => "the fault is the provider's, so try again later".to_owned(),
        _ => return None,
    })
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
    use crate::api::CLOUDS;

    #[test]
    fn each_form_gives_its_code_fields_and_request_id() {
        let fields = json!({"fields": [{"name": "name", "messages": ["too long", "odd"]}]});
        let params = json!([{"name": "expires_in", "reason": "too far"}]);
        let request = Request { method: ureq::http::Method::GET, path: "/".to_owned(), body: None };
        let [hetzner, digitalocean, upcloud] = CLOUDS.map(|cloud| cloud.service);
        for (service, body, expected) in [
            (
                hetzner,
                json!({"error": {"code": "invalid_input", "message": "no", "details": fields}}),
                "400 invalid_input: no [name: too long, odd] (request id header)",
            ),
            (
                hetzner,
                json!({"error": {"code": "json_error", "message": "no", "details": null}}),
                "400 json_error: no (request id header)",
            ),
            (
                digitalocean,
                json!({"id": "bad_request", "message": "no", "request_id": "r1"}),
                "400 bad_request: no (request id r1)",
            ),
            (
                upcloud,
                json!({"type": "https://a.test/#ERROR_INVALID", "title": "no",
                       "correlation_id": "c1", "invalid_params": params}),
                "400 INVALID: no [expires_in: too far] (request id c1)",
            ),
            (
                upcloud,
                json!({"error": {"error_code": "OLD_FORM", "error_message": "no"}}),
                "400 OLD_FORM: no (request id header)",
            ),
            (digitalocean, json!([1]), "400 (request id header)"),
        ] {
            let request_id = Some("header".to_owned());
            let reply = Reply { status: 400, body: Some(body), request_id, ..Reply::default() };
            assert_eq!(
                Failure::from_reply(&request, reply, service, Duration::ZERO, "").message,
                expected
            );
        }
    }
}
