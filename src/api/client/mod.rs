//! The client under all three APIs: one host, one token, one deadline, and safe retries.

mod base_url;
mod body;
mod credential;
mod failure;
mod https;
mod paging;
mod schedule;
mod send;
mod service;
mod tls;
pub mod wire;

use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use ureq::http::Uri;

use base_url::BaseUrl;
pub use body::{Body, Lenient};
pub use credential::{Credential, Variable, content_lines};
pub use failure::{Failure, Outcome};
use https::Https;
pub use paging::{Listing, Page, Seam};
pub use schedule::Schedule;
pub use service::{Complaint, Refusal, Service};
use wire::{Budget, Wire};

use crate::error::Result;

const MAX_ATTEMPTS: u32 = 5;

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
    /// After this many requests, none is sent while more than this share of the budget is in use.
    ration: Option<(u32, f64)>,
}

/// What a run of requests cost, and what the API said of its limits.
#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    pub requests: u32,
    /// From the latest request; `None` if that was not answered by the API itself.
    pub budget: Option<Budget>,
    pub retry_after: Option<Duration>,
    /// How many pages the latest list has in all, if the API says.
    pub pages: Option<u32>,
    /// A request was held back by [`Client::ration`].
    pub was_rationed: bool,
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
            ration: None,
        })
    }

    #[cfg(test)]
    pub fn over(service: &'static Service, wire: Box<dyn Wire>) -> Self {
        let credential = Credential::bearer("secret", "a test".to_owned()).unwrap();
        Self { wire, ..Self::new(service, credential, Instant::now()).unwrap() }
    }

    /// Starts a run of requests. A caller with a schedule of its own wants no `retries`.
    pub fn begin(&mut self, deadline: Instant, retries: bool) {
        self.ration = None;
        self.attempts = if retries { MAX_ATTEMPTS } else { 1 };
        (self.deadline, self.extension, self.usage) = (deadline, None, Usage::default());
    }

    /// Ends this run early if `patience` passes without a good answer.
    pub fn limit_silence(&mut self, patience: Duration) {
        self.extension = Some((patience, self.deadline));
        self.extend();
    }

    /// Lets a long list take up to `at_most`, for as long as good answers come within `patience`.
    pub fn go_on_while_answered(&mut self, patience: Duration, at_most: Duration) {
        self.deadline = Instant::now() + at_most;
        self.limit_silence(patience);
    }

    /// While more than `share` of the budget is in use, stops this run after `free` more requests,
    /// or as soon as a list turns out to need more.
    pub fn ration(&mut self, limit: Option<(u32, f64)>) {
        self.usage.pages.take_if(|_| limit.is_some());
        self.ration = limit.map(|(free, share)| (self.usage.requests + free, share));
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

    /// Takes up a token that was replaced since the client was made. Returns whether it is another.
    pub fn set_credential(&mut self, credential: Credential) -> bool {
        let is_another = credential.expose() != self.credential.expose();
        self.credential = credential;
        is_another
    }

    /// Undoing half a change is worth overrunning the deadline for.
    pub fn allow_at_least(&mut self, time: Duration) {
        self.deadline = self.deadline.max(Instant::now() + time);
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
    use serde_json::Value;
    use wire::{NoReply, Reply, Request};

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
