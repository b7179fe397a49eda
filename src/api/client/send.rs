//! Sending a request, and repeating it where that is safe.

use std::time::{Duration, Instant};

use serde_json::Value;
use ureq::http::Method;

use super::wire::Request;
use super::{Body, Client, Failure, Outcome};
use crate::waiting;

/// Of a change that is decided anew each time.
const MAX_ROUNDS: u32 = 8;
/// Leaves time for another attempt when an answer never comes.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(12);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

impl Client {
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

    /// For a change that rests on what was just read, and so must not be repeated after any wait.
    /// See [`Self::waits_out`].
    pub(in crate::api) fn send_once(
        &mut self,
        method: Method,
        path: &str,
        body: Value,
    ) -> Result<Body, Failure> {
        self.attempt(&Request { method, path: path.to_owned(), body: Some(body) })
    }

    /// For a caller that asks again and again by itself.
    pub(in crate::api) fn get_once(&mut self, path: &str) -> Result<Body, Failure> {
        self.attempt(&Request { method: Method::GET, path: path.to_owned(), body: None })
    }

    /// Pauses if it is worth reading again and then trying once more, and says whether it is.
    pub(in crate::api) fn waits_out(&self, failure: &Failure, failures: u32) -> bool {
        self.wait_after(failure, true)
            .is_some_and(|wait| failures < MAX_ROUNDS && self.pause(failures, wait))
    }

    /// Sleeps before attempt `attempt + 1`, unless that would pass the deadline.
    pub(in crate::api) fn pause(&self, attempt: u32, at_least: Duration) -> bool {
        let backoff = (FIRST_PAUSE * (1 << attempt.min(8))).min(LONGEST_PAUSE);
        let pause = at_least + backoff.mul_f32(0.25 + fastrand::f32() / 4.0);
        let fits = Instant::now() + pause < self.deadline;
        if fits {
            waiting::sleep(pause);
        }
        fits
    }

    /// The least wait before a request may fare better. `None` if it will not.
    fn wait_after(&self, failure: &Failure, is_repeatable: bool) -> Option<Duration> {
        let is_final = self.service.final_codes.contains(&failure.code.as_str());
        match failure.outcome {
            Outcome::Postponed(wait) => Some(wait),
            Outcome::Busy | Outcome::Unknown if is_repeatable && !is_final => Some(Duration::ZERO),
            _ => None,
        }
    }

    fn send(&mut self, method: Method, path: &str, body: Option<Value>) -> Result<Body, Failure> {
        let request = Request { method, path: path.to_owned(), body };
        let _wait = waiting::on(format!("{}'s API", self.service.title));
        let is_repeatable = request.method != Method::POST;
        let mut may_be_done = false;
        let mut attempt = 0;
        loop {
            attempt += 1;
            let failure = match self.attempt(&request) {
                Ok(body) => return Ok(body),
                Err(failure) => failure,
            };
            if may_be_done && request.method == Method::DELETE && failure.is_not_found() {
                return Ok(Body::default());
            }
            let wait = self.wait_after(&failure, is_repeatable);
            may_be_done |= failure.outcome == Outcome::Unknown;
            crate::logging::debug!("{}", failure.message);
            if !wait.is_some_and(|wait| attempt < self.attempts && self.pause(attempt, wait)) {
                return Err(failure);
            }
        }
    }

    fn attempt(&mut self, request: &Request) -> Result<Body, Failure> {
        let route = request.path.split('?').next().unwrap_or_default();
        let during = format!("{} {route}", request.method);
        let body = self.exchange(request).map_err(|failure| self.failure(&during, failure))?;
        self.extend();
        Ok(body)
    }

    fn exchange(&mut self, request: &Request) -> Result<Body, Failure> {
        let timeout = self.deadline.saturating_duration_since(Instant::now()).min(ATTEMPT_TIMEOUT);
        if timeout.is_zero() {
            return Err(Failure::refused("out of time; raise --timeout".to_owned()));
        }
        if let Some(((free, share), budget)) = self.ration.zip(self.usage.budget)
            && (self.usage.requests >= free || self.usage.pages.is_some_and(|pages| pages > free))
            && budget.share_used() > share
        {
            self.usage.was_rationed = true;
            return Err(Failure::refused("left for later, to spare the rate limit".to_owned()));
        }
        let url = self.base.join(&request.path);
        crate::logging::debug!("{} {url}", request.method);
        self.usage.requests += 1;
        (self.usage.budget, self.usage.retry_after) = (None, None);
        let reply = self.wire.exchange(&url, &self.credential.header(), request, timeout);
        let reply = reply.map_err(Failure::without_reply)?;
        let is_limited = reply.status == 429 && self.service.counts_last_hour;
        // The limit per minute also shows nothing remaining, which says nothing about the hour.
        let is_burst = is_limited && reply.retry_after.is_some();
        let retry_after = reply.retry_after.or(reply.reset_in.filter(|_| is_limited));
        (self.usage.budget, self.usage.retry_after) =
            (reply.budget.filter(|_| !is_burst), retry_after);
        if !(200..300).contains(&reply.status) {
            let wait = retry_after.unwrap_or_default();
            return Err(Failure::from_reply(
                request,
                reply,
                self.service,
                wait,
                self.credential.origin(),
            ));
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
