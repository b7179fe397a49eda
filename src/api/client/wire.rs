//! One exchange with an API, apart from how it travels.

use std::time::Duration;

use serde_json::Value;
use ureq::http::Method;

pub struct Request {
    pub method: Method,
    /// With its query, below the base URL.
    pub path: String,
    pub body: Option<Value>,
}

#[derive(Default)]
pub struct Reply {
    pub status: u16,
    /// `None` if it is empty or not JSON.
    pub body: Option<Value>,
    pub budget: Option<Budget>,
    pub retry_after: Option<Duration>,
    /// The time left until `RateLimit-Reset`.
    pub reset_in: Option<Duration>,
    pub request_id: Option<String>,
}

/// What the rate-limit headers say, in requests an hour.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub limit: u32,
    pub remaining: u32,
}

impl Budget {
    pub fn share_used(self) -> f64 {
        1.0 - f64::from(self.remaining) / f64::from(self.limit)
    }
}

/// Why there is no reply.
pub enum NoReply {
    /// The request never left.
    Unreachable(String),
    /// It never left, and trying again will not help: a wrong certificate or proxy.
    Misconfigured(String),
    /// It may have arrived.
    Lost(String),
}

pub trait Wire: Send {
    fn exchange(
        &mut self,
        url: &str,
        authorization: &str,
        request: &Request,
        timeout: Duration,
    ) -> Result<Reply, NoReply>;

    /// Frees connections and TLS state until the next exchange.
    fn hang_up(&mut self);
}
