//! One request to the metadata service. No message quotes the answer, which may hold secrets.

use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};

use super::connection::{Dialer, DirectResolver};
use super::{Attempt, Failure, MAX_BODY_BYTES};
use crate::config::Endpoint;
use crate::error::Error;
use crate::provider::Provider;

/// The service is one hop away. A route that leads nowhere must leave time to try another.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1100);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const BUFFER_BYTES: usize = 16 * 1024;

pub struct Request<'a> {
    pub provider: &'a Provider,
    pub endpoint: &'a Endpoint,
    pub path: &'a str,
}

impl Request<'_> {
    /// `None` if the service has "no content" for a document that is optional.
    pub fn document(
        &self,
        is_optional: bool,
        attempt: Attempt,
    ) -> Result<Option<Vec<u8>>, Failure> {
        match self.get(attempt)? {
            (200, body) if body.trim_ascii().is_empty() => {
                Err(self.wrong_answer("an empty body", true))
            }
            (200, body) if body.trim_ascii().starts_with(b"<") => {
                Err(self.wrong_answer("an HTML page", false))
            }
            (200, body) => Ok(Some(body)),
            (204, _) if is_optional => Ok(None),
            (status, _) => Err(self.wrong_status(status)),
        }
    }

    pub fn user_data(&self, attempt: Attempt) -> Result<Vec<u8>, Failure> {
        match self.get(attempt)? {
            (200, body) => Ok(body),
            (204 | 404, _) => Ok(Vec::new()),
            (status, _) => Err(self.wrong_status(status)),
        }
    }

    /// The status, and the body if that is 200.
    fn get(&self, attempt: Attempt) -> Result<(u16, Vec<u8>), Failure> {
        let time_left = attempt.deadline.saturating_duration_since(Instant::now());
        let time_left = time_left.clamp(Duration::from_millis(1), ANSWER_TIMEOUT);
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("metadata-agent/", env!("CARGO_PKG_VERSION")))
            .timeout_global(Some(time_left))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .max_response_header_size(BUFFER_BYTES - 1)
            .build();
        let dialer =
            Dialer { device: attempt.device.map(String::from), buffer_bytes: BUFFER_BYTES };
        let agent = ureq::Agent::with_parts(config, dialer, DirectResolver);
        crate::logging::debug!(
            "GET {self}{}",
            attempt.device.map(|name| format!(" over {name}")).unwrap_or_default()
        );
        let request = agent.get(self.to_string()).header("Connection", "close");
        let mut response = request.call().map_err(|error| self.no_answer(&error))?;
        let (status, mut body) = (response.status().as_u16(), Vec::new());
        if status == 200 {
            let mut limited = response.body_mut().as_reader().take(MAX_BODY_BYTES + 1);
            limited.read_to_end(&mut body).map_err(|error| match error.into() {
                ureq::Error::Timeout(_) => {
                    self.wrong_answer("a body that timed out unfinished", true)
                }
                _ => self.wrong_answer("a body that was cut short", true),
            })?;
        }
        if body.len() as u64 > MAX_BODY_BYTES {
            return Err(self.wrong_answer("a body larger than 1 MiB", false));
        }
        Ok((status, body))
    }

    fn no_answer(&self, error: &ureq::Error) -> Failure {
        let cause = match error {
            ureq::Error::Timeout(_) => "timed out".to_owned(),
            ureq::Error::HostNotFound => "no such host".to_owned(),
            ureq::Error::Io(error) if error.kind() == ErrorKind::UnexpectedEof => {
                "connection closed early".to_owned()
            }
            ureq::Error::Io(error) if error.raw_os_error().is_some() => error.kind().to_string(),
            ureq::Error::Io(error) => error.to_string(),
            _ => return self.wrong_answer("something that is not HTTP", true),
        };
        let message = format!(
            "no answer from the metadata service at {} ({cause}); {}",
            self.endpoint, self.provider.silence_remedy
        );
        Failure { error: Error::no_metadata(message), is_transient: true }
    }

    fn wrong_status(&self, status: u16) -> Failure {
        let what = match status {
            204 => "an empty body (HTTP 204)".to_owned(),
            300..400 => format!("a redirect (HTTP {status}), which the agent never follows"),
            _ => format!("HTTP {status}"),
        };
        let mut failure = self.wrong_answer(&what, matches!(status, 408 | 429 | 500..));
        if matches!(status, 403 | 404) {
            failure.error.message += &format!("; {}", self.provider.silence_remedy);
        }
        failure
    }

    fn wrong_answer(&self, what: &str, is_transient: bool) -> Failure {
        let remedy = if is_transient {
            "try again later, and see the provider's status page".to_owned()
        } else {
            format!(
                "check that this is a {} server and that nothing else answers there",
                self.provider.vendor
            )
        };
        Failure {
            error: Error::no_metadata(format!("{self} answered with {what}; {remedy}")),
            is_transient,
        }
    }
}

impl std::fmt::Display for Request<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", self.endpoint, self.path)
    }
}
