//! The real wire: ureq, with TLS and `HTTPS_PROXY`.

use std::fmt::Display;
use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use ureq::http::{self, Response};
use ureq::{Agent, Body, Proxy, ProxyProtocol, Timeout};

use super::base_url::BaseUrl;
use super::wire::{Budget, NoReply, Reply, Request, Wire};
use super::{tls, variable};
use crate::waiting;

const USER_AGENT: &str = concat!("metadata-agent/", env!("CARGO_PKG_VERSION"));
/// UpCloud lists all of an account's addresses in one answer: this holds those of 10,000 servers.
const MAX_BODY_BYTES: u64 = 16 << 20;
const BUFFER_BYTES: usize = 32 << 10;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Sets nothing up before its first exchange.
pub struct Https {
    /// `None` for plain HTTP to loopback, which needs no roots and must pass no proxy.
    tls_host: Option<String>,
    agent: Option<Agent>,
}

impl Https {
    pub fn to(base: &BaseUrl) -> Self {
        Self { tls_host: base.is_encrypted().then(|| base.host().to_owned()), agent: None }
    }

    fn new_agent(&self) -> Result<Agent, String> {
        let mut config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(USER_AGENT)
            .accept("application/json")
            .input_buffer_size(BUFFER_BYTES)
            .output_buffer_size(BUFFER_BYTES)
            .max_response_header_size(BUFFER_BYTES / 2)
            .timeout_resolve(Some(CONNECT_TIMEOUT))
            .timeout_connect(Some(CONNECT_TIMEOUT));
        if let Some(host) = &self.tls_host {
            config = config.tls_config(tls::config()?).proxy(proxy_for(host)?);
        }
        Ok(config.build().new_agent())
    }
}

impl Wire for Https {
    fn exchange(
        &mut self,
        url: &str,
        authorization: &str,
        request: &Request,
        timeout: Duration,
    ) -> Result<Reply, NoReply> {
        let agent = match &self.agent {
            Some(agent) => agent,
            None => self.agent.insert(self.new_agent().map_err(NoReply::Misconfigured)?),
        };
        let mut head = http::Request::builder().method(&request.method).uri(url);
        head = head.header("Authorization", authorization);
        let text = request.body.as_ref().map(ToString::to_string);
        let body = match &text {
            Some(text) => {
                head = head.header("Content-Type", "application/json");
                head = head.header("Content-Length", text.len());
                ureq::SendBody::from_owned_reader(std::io::Cursor::new(text.clone()))
            }
            None => ureq::SendBody::none(),
        };
        let whole = head.body(body).map_err(|error| NoReply::Misconfigured(error.to_string()))?;
        let next_hop = agent.config().proxy().map(Proxy::host).or(whole.uri().host());
        let next_hop = next_hop.unwrap_or_default().to_owned();
        let timed = agent.configure_request(whole).timeout_global(Some(timeout)).build();
        waiting::during("the provider's API", || {
            let mut response = agent.run(timed).map_err(|error| explain(error, &next_hop))?;
            let bytes = response.body_mut().with_config().limit(MAX_BODY_BYTES).read_to_vec();
            let bytes = bytes.map_err(|error| broken(&error))?;
            Ok(reply(&response, &bytes))
        })
    }

    fn hang_up(&mut self) {
        self.agent = None;
    }
}

fn reply(response: &Response<Body>, body: &[u8]) -> Reply {
    let header = |name: &str| Some(response.headers().get(name)?.to_str().ok()?.trim());
    let number = |name: &str| header(name)?.parse::<u32>().ok();
    let seconds = |name: &str| number(name).map(|seconds| Duration::from_secs(seconds.into()));
    let limit = number("ratelimit-limit").filter(|limit| *limit > 0);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Reply {
        status: response.status().as_u16(),
        body: serde_json::from_slice(body).ok(),
        budget: (limit.zip(number("ratelimit-remaining")))
            .map(|(limit, remaining)| Budget { limit, remaining: remaining.min(limit) }),
        retry_after: seconds("retry-after"),
        reset_in: seconds("ratelimit-reset").map(|reset| reset.saturating_sub(now)),
        request_id: header("x-correlation-id").or(header("x-request-id")).map(str::to_owned),
    }
}

fn explain(error: ureq::Error, next_hop: &str) -> NoReply {
    use ErrorKind::{AddrNotAvailable, ConnectionRefused, HostUnreachable, NetworkUnreachable};
    use ureq::Error::{ConnectProxyFailed, HostNotFound, Io};
    const CHECK_ROUTE: &str = "check DNS and the way out: a server with no public address needs a \
                               NAT gateway or HTTPS_PROXY";
    let unreachable =
        |cause: &str| NoReply::Unreachable(format!("{next_hop}: {cause}; {CHECK_ROUTE}"));
    match error {
        HostNotFound | ureq::Error::Timeout(Timeout::Resolve) => unreachable("no such host"),
        ureq::Error::Timeout(Timeout::Connect) => unreachable("no connection in time"),
        ureq::Error::Timeout(_) => NoReply::Lost("no answer in time; try again later".to_owned()),
        ConnectProxyFailed(cause) => {
            NoReply::Misconfigured(format!("the proxy refused ({cause}); check HTTPS_PROXY"))
        }
        Io(error) => match (error.get_ref().and_then(|inner| inner.downcast_ref()), error.kind()) {
            (Some(rustls::Error::InvalidCertificate(flaw)), _) => {
                let flaw: &dyn Display = match flaw {
                    // rustls would print this by a derived `Debug`, which the shipped binary lacks.
                    rustls::CertificateError::Other(cause) => cause,
                    known => known,
                };
                NoReply::Misconfigured(format!(
                    "invalid peer certificate: {flaw}; check this server's clock, and if a proxy \
                     signs with its own authority, name that in SSL_CERT_FILE"
                ))
            }
            (_, ConnectionRefused | HostUnreachable | NetworkUnreachable | AddrNotAvailable) => {
                unreachable(&error.to_string())
            }
            // The standard library gives getaddrinfo's errors no kind of their own.
            _ if error.to_string().contains("lookup address") => unreachable(&error.to_string()),
            _ => broken(&error),
        },
        other => broken(&other),
    }
}

fn broken(cause: &dyn Display) -> NoReply {
    NoReply::Lost(format!(
        "broken answer ({cause}); try again, or check the API's URL and the proxy"
    ))
}

/// ureq's own choice would prefer `ALL_PROXY`, and go direct if it cannot read the value.
fn proxy_for(host: &str) -> Result<Option<Proxy>, String> {
    let either = |name: &str| variable(name).or_else(|| variable(&name.to_ascii_lowercase()));
    let Some(url) = either("HTTPS_PROXY") else { return Ok(None) };
    if is_exempt(host, &either("NO_PROXY").unwrap_or_default()) {
        return Ok(None);
    }
    let speaks_connect =
        |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    match Proxy::new(url.trim()).ok().filter(speaks_connect) {
        Some(proxy) => Ok(Some(proxy)),
        None => Err("HTTPS_PROXY is not of the form http://[USER:PASSWORD@]HOST:PORT".to_owned()),
    }
}

/// As in curl, a name in `NO_PROXY` also covers the names below it.
fn is_exempt(host: &str, no_proxy: &str) -> bool {
    let host = format!(".{}", host.to_ascii_lowercase());
    no_proxy.to_ascii_lowercase().split([',', ' ']).any(|entry| {
        entry == "*" || host.ends_with(&format!(".{}", entry.trim_start_matches(['*', '.'])))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_covers_whole_labels() {
        for list in ["*", "api.cloud.test", "x, Cloud.test", ".cloud.test", "*.cloud.test"] {
            assert!(is_exempt("api.cloud.test", list), "{list}");
        }
        for list in ["", ",", "oud.test", "api.cloud", "v1.api.cloud.test"] {
            assert!(!is_exempt("api.cloud.test", list), "{list}");
        }
    }
}
