//! Documents from the metadata service or from a snapshot, within a deadline and a size limit.

mod connection;
mod http;
pub mod snapshot;

use std::fmt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::config::Endpoint;
use crate::error::{Error, Result};
use crate::instance::Instance;
use crate::provider::{Provider, UserData};
use crate::waiting;

const MAX_BODY_BYTES: u64 = 1 << 20;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// An attempt with less time than this would only replace a real cause by "timed out".
const MIN_ATTEMPT: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, PartialEq)]
pub struct Source {
    pub provider: &'static Provider,
    pub origin: Origin,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Origin {
    Service(Endpoint),
    Snapshot(PathBuf),
}

/// Not `Debug`, because the bodies hold secrets.
#[derive(Clone, PartialEq)]
pub struct Documents {
    pub provider: &'static Provider,
    pub bodies: Vec<Option<Vec<u8>>>,
}

#[derive(Clone)]
pub struct Fetched {
    pub documents: Documents,
    pub instance: Instance,
    /// The uptime at which it was asked for.
    pub asked_at: Duration,
    /// It comes from the source itself, and not from an earlier run.
    pub is_fresh: bool,
}

/// How one attempt may reach the service.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    /// The NIC to leave by, instead of the kernel's choice.
    pub device: Option<&'a str>,
    pub deadline: Instant,
}

#[derive(Debug)]
pub struct Failure {
    pub error: Error,
    /// Another attempt may succeed.
    pub is_transient: bool,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, is_transient: false }
    }
}

impl Source {
    /// Reads the provider's documents with these indexes, once.
    pub fn read(&self, indexes: &[usize], attempt: Attempt) -> Result<Documents, Failure> {
        let mut bodies = vec![None; self.provider.documents.len()];
        for ((index, document), body) in self.provider.documents.iter().enumerate().zip(&mut bodies)
        {
            if !indexes.contains(&index) {
                continue;
            }
            *body = match &self.origin {
                Origin::Snapshot(folder) => snapshot::read(folder, document, index > 0)?,
                Origin::Service(endpoint) => {
                    let request =
                        http::Request { provider: self.provider, endpoint, path: document.path };
                    request.document(index > 0, attempt)?
                }
            };
        }
        Ok(Documents { provider: self.provider, bodies })
    }

    pub fn read_user_data(&self, attempt: Attempt) -> Result<Vec<u8>, Failure> {
        match (&self.origin, &self.provider.user_data) {
            (Origin::Snapshot(_), UserData::Route(_)) => Ok(Vec::new()),
            (Origin::Service(endpoint), UserData::Route(path)) => {
                http::Request { provider: self.provider, endpoint, path }.user_data(attempt)
            }
            (_, UserData::Field(take)) => {
                let documents = self.read(&[0], attempt)?;
                let body = documents.bodies.first().and_then(Option::as_deref).unwrap_or_default();
                Ok(take(body).map_err(|problem| self.invalid(&problem))?.into_bytes())
            }
        }
    }

    pub fn parse(&self, documents: &Documents) -> Result<Instance> {
        (self.provider.parse)(&documents.bodies).map_err(|problem| self.invalid(&problem))
    }

    pub fn invalid(&self, problem: &str) -> Error {
        Error::no_metadata(format!(
            "the document from {self} is not valid {} metadata: {problem}. Check that nothing else \
             answers in the service's place",
            self.provider.vendor
        ))
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin {
            Origin::Service(endpoint) => endpoint.fmt(f),
            Origin::Snapshot(folder) => folder.display().fmt(f),
        }
    }
}

impl Documents {
    /// Each body without its secrets.
    pub fn redacted(&self) -> Result<Vec<Option<String>>, String> {
        let redact = |(index, body): (usize, &Option<Vec<u8>>)| {
            body.as_deref().map(|body| (self.provider.redact)(index, body)).transpose()
        };
        self.bodies.iter().enumerate().map(redact).collect()
    }
}

/// Repeats `attempt` with growing pauses while its failure may pass and there is time.
pub fn retry<T>(deadline: Instant, attempt: &mut dyn FnMut() -> Result<T, Failure>) -> Result<T> {
    let (mut pause, _wait) = (FIRST_PAUSE, waiting::on("the metadata service"));
    loop {
        let failure = match attempt() {
            Ok(value) => return Ok(value),
            Err(failure) => failure,
        };
        let spare = deadline.saturating_duration_since(Instant::now()).saturating_sub(MIN_ATTEMPT);
        if !failure.is_transient || spare < FIRST_PAUSE {
            return Err(failure.error);
        }
        crate::logging::debug!("trying again: {}", failure.error);
        waiting::sleep(pause.min(spare));
        pause = (pause * 2).min(MAX_PAUSE);
    }
}
