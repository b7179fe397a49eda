//! The client under all three APIs: one host, one token, one deadline, and safe retries.

mod base_url;
mod body;
mod credential;
mod failure;
mod https;
mod paging;
mod schedule;
mod service;
mod tls;
pub mod wire;

use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::http::{Method, Uri};

use base_url::BaseUrl;
pub use body::{Body, Lenient};
pub use credential::{Credential, Variable, content_lines};
pub use failure::{Failure, Outcome};
use https::Https;
pub use paging::{Listing, Page};
pub use schedule::Schedule;
pub use service::{Complaint, Refusal, Service};
use wire::{Budget, Request, Wire};

use crate::error::Result;

const MAX_ATTEMPTS: u32 = 5;
/// Leaves time for another attempt when an answer never comes.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(12);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

pub struct Client {
    service: &'static Service,
    base: BaseUrl,
    credential: Credential,
    wire: Box<dyn Wire>,
    deadline: Instant,
    /// How far each good answer moves `deadline`, and the time that it may never pass.
    extension: Option<(Duration, Instant)>,
    attempts: u32,
    usage: Usage,
}

/// What a run of requests cost, and what the API said of its limits.
#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    pub requests: u32,
    /// From the latest request; `None` if that was not answered by the API itself.
    pub budget: Option<Budget>,
    pub retry_after: Option<Duration>,
}

impl Client {
    pub fn new(
        service: &'static Service,
        credential: Credential,
        deadline: Instant,
    ) -> Result<Self> {
        let base = BaseUrl::of(service)?;
        let wire = Box::new(Https::to(&base));
        let usage = Usage::default();
        Ok(Self {
            service,
            base,
            credential,
            wire,
            deadline,
            extension: None,
            attempts: MAX_ATTEMPTS,
            usage,
        })
    }

    #[cfg(test)]
    pub fn over(service: &'static Service, wire: Box<dyn Wire>) -> Self {
        let credential = Credential::bearer("secret", "a test".to_owned()).unwrap();
        Self { wire, ..Self::new(service, credential, Instant::now()).unwrap() }
    }

    /// Starts a run of requests. A caller with a schedule of its own wants no `retries`.
    pub fn begin(&mut self, deadline: Instant, retries: bool) {
        self.attempts = if retries { MAX_ATTEMPTS } else { 1 };
        (self.deadline, self.extension, self.usage) = (deadline, None, Usage::default());
    }

    /// Ends this run early if `patience` passes without a good answer.
    pub fn limit_silence(&mut self, patience: Duration) {
        self.extension = Some((patience, self.deadline));
        self.extend();
    }

    fn extend(&mut self) {
        if let Some((patience, end)) = self.extension {
            self.deadline = end.min(Instant::now() + patience);
        }
    }

    pub fn usage(&self) -> Usage {
        self.usage
    }

    pub fn hang_up(&mut self) {
        self.wire.hang_up();
    }

    /// Takes up a token that was replaced since the client was made.
    pub fn set_credential(&mut self, credential: Credential) {
        self.credential = credential;
    }

    /// Undoing half a change is worth overrunning the deadline for.
    pub fn allow_at_least(&mut self, time: Duration) {
        self.deadline = self.deadline.max(Instant::now() + time);
    }

    pub(in crate::api) fn get(&mut self, path: &str) -> Result<Body, Failure> {
        self.send(Method::GET, path, None)
    }

    pub(in crate::api) fn put(&mut self, path: &str, body: Value) -> Result<Body, Failure> {
        self.send(Method::PUT, path, Some(body))
    }

    /// Repeated only while it is certain that the API has not acted on it.
    pub(in crate::api) fn post(&mut self, path: &str, body: Value) -> Result<Body, Failure> {
        self.send(Method::POST, path, Some(body))
    }

    pub(in crate::api) fn delete(&mut self, path: &str) -> Result<(), Failure> {
        self.send(Method::DELETE, path, None).map(drop)
    }

    /// Sleeps before attempt `attempt + 1`, unless that would pass the deadline.
    pub(in crate::api) fn pause(&self, attempt: u32, at_least: Duration) -> bool {
        let backoff = (FIRST_PAUSE * (1 << attempt.min(8))).min(LONGEST_PAUSE);
        let pause = at_least + backoff.mul_f32(0.25 + fastrand::f32() / 4.0);
        let fits = Instant::now() + pause < self.deadline;
        if fits {
            std::thread::sleep(pause);
        }
        fits
    }

    /// Whether a request that met another change, or whose fate is unknown, may fare better soon.
    pub(in crate::api) fn may_pass(&self, failure: &Failure) -> bool {
        matches!(failure.outcome, Outcome::Busy | Outcome::Unknown)
            && !self.service.final_codes.contains(&failure.code.as_str())
    }

    pub(in crate::api) fn is_out_of_time(&self) -> bool {
        Instant::now() >= self.deadline
    }

    /// A gateway in front of the API passes on links to the API itself.
    pub(in crate::api) fn is_own_link(&self, link: &Uri) -> bool {
        let official = BaseUrl::parse(self.service.default_url);
        self.base.is_origin_of(link) || official.is_ok_and(|url| url.is_origin_of(link))
    }

    /// As [`Body::read`], with an error that says `what` was expected.
    pub(in crate::api) fn read<T: DeserializeOwned>(
        &self,
        body: &Body,
        path: &str,
        what: &str,
    ) -> Result<T, Failure> {
        body.read(path).ok_or_else(|| self.unexpected(what))
    }

    /// For a reply that is JSON, but not the promised one.
    pub(in crate::api) fn unexpected(&self, what: &str) -> Failure {
        let Service { title, url_variable, .. } = self.service;
        let message = format!("{title} API: the answer has no valid {what}; check {url_variable}");
        Failure::new(Outcome::Unknown, message)
    }

    pub(in crate::api) fn failure(&self, during: &str, failure: Failure) -> Failure {
        let request = format!("{} API: {during}", self.service.title);
        failure.during(&request, &|text| self.credential.scrub(text))
    }

    fn send(&mut self, method: Method, path: &str, body: Option<Value>) -> Result<Body, Failure> {
        let request = Request { method, path: path.to_owned(), body };
        let is_repeatable = request.method != Method::POST;
        let mut may_be_done = false;
        let mut attempt = 0;
        loop {
            attempt += 1;
            let failure = match self.attempt(&request) {
                Ok(body) => {
                    self.extend();
                    return Ok(body);
                }
                Err(failure) => failure,
            };
            let wait = match failure.outcome {
                Outcome::Postponed(wait) => Some(wait),
                _ if is_repeatable && self.may_pass(&failure) => Some(Duration::ZERO),
                _ if may_be_done && request.method == Method::DELETE && failure.is_not_found() => {
                    return Ok(Body::default());
                }
                _ => None,
            };
            may_be_done |= failure.outcome == Outcome::Unknown;
            log::debug!("{}", failure.message);
            if !wait.is_some_and(|wait| attempt < self.attempts && self.pause(attempt, wait)) {
                return Err(failure);
            }
        }
    }

    fn attempt(&mut self, request: &Request) -> Result<Body, Failure> {
        let route = request.path.split('?').next().unwrap_or_default();
        let during = format!("{} {route}", request.method);
        self.exchange(request).map_err(|failure| self.failure(&during, failure))
    }

    fn exchange(&mut self, request: &Request) -> Result<Body, Failure> {
        let timeout = self.deadline.saturating_duration_since(Instant::now()).min(ATTEMPT_TIMEOUT);
        if timeout.is_zero() {
            return Err(Failure::refused("out of time; raise --timeout".to_owned()));
        }
        let url = self.base.join(&request.path);
        log::debug!("{} {url}", request.method);
        self.usage = Usage { requests: self.usage.requests + 1, ..Usage::default() };
        let reply = self.wire.exchange(&url, &self.credential.header(), request, timeout);
        let reply = reply.map_err(Failure::without_reply)?;
        let is_spent = reply.status == 429 && self.service.reset_frees_one_request;
        let retry_after = reply.retry_after.or(reply.reset_in.filter(|_| is_spent));
        (self.usage.budget, self.usage.retry_after) = (reply.budget, retry_after);
        if !(200..300).contains(&reply.status) {
            let wait = retry_after.unwrap_or_default();
            return Err(Failure::from_reply(reply, self.service, wait, self.credential.origin()));
        }
        match reply.body {
            Some(body) => Ok(body.into()),
            None if request.method == Method::DELETE => Ok(Body::default()),
            None => Err(Failure::new(
                Outcome::Unknown,
                format!("the answer is not JSON; check {}", self.service.url_variable),
            )),
        }
    }
}

/// A variable that is set and not blank.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name)?.to_string_lossy().into_owned();
    (!value.trim().is_empty()).then_some(value)
}

/// Text as the value of a query parameter.
pub fn escaped(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, RESERVED).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::CLOUDS;
    use wire::{NoReply, Reply};

    /// Answers each request with the status that its path names.
    struct Echo;

    impl Wire for Echo {
        fn exchange(
            &mut self,
            _: &str,
            _: &str,
            request: &Request,
            _: Duration,
        ) -> Result<Reply, NoReply> {
            std::thread::sleep(Duration::from_millis(1));
            let status = request.path.parse().unwrap();
            Ok(Reply { status, body: Some(Value::Null), ..Reply::default() })
        }

        fn hang_up(&mut self) {}
    }

    #[test]
    fn only_a_good_answer_renews_the_patience_and_never_past_the_deadline() {
        const HOUR: Duration = Duration::from_secs(3600);
        let (mut client, end) =
            (Client::over(CLOUDS[0].service, Box::new(Echo)), Instant::now() + 2 * HOUR);
        client.begin(end, false);
        client.limit_silence(HOUR);
        let first = client.deadline;
        assert!(client.get("502").is_err() && client.deadline == first);
        assert!(client.get("200").is_ok() && first < client.deadline && client.deadline < end);

        client.begin(end, false);
        client.limit_silence(3 * HOUR);
        assert!(client.get("200").is_ok() && client.deadline == end);
    }
}
