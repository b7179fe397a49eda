use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use ureq::http::Uri;

use crate::provider::SERVICE_IP;

/// Where the metadata service listens.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    authority: String,
    ip: Option<IpAddr>,
}

impl Endpoint {
    /// The error does not repeat the text, which might hold a password.
    pub fn parse(text: &str) -> Result<Self, String> {
        let uri = text.trim().parse::<Uri>().ok().filter(|uri| {
            uri.scheme_str() == Some("http") && uri.path() == "/" && uri.query().is_none()
        });
        let authority = uri.as_ref().and_then(Uri::authority).filter(|authority| {
            let has_valid_port = authority.port_u16().is_some() || *authority == authority.host();
            !authority.host().is_empty() && !authority.as_str().contains('@') && has_valid_port
        });
        let authority = authority.ok_or("the endpoint must be http://HOST or http://HOST:PORT")?;
        let ip = authority.host().trim_matches(['[', ']']).parse().ok();
        Ok(Self { authority: authority.to_string(), ip })
    }

    /// The address, if it is an IPv4 one that is reached through a NIC.
    pub fn remote_ipv4(&self) -> Option<Ipv4Addr> {
        match self.ip {
            Some(IpAddr::V4(ip)) if !ip.is_loopback() => Some(ip),
            _ => None,
        }
    }
}

impl Default for Endpoint {
    fn default() -> Self {
        Self { authority: SERVICE_IP.to_string(), ip: Some(SERVICE_IP.into()) }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "http://{}", self.authority)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn is_a_scheme_a_host_and_a_port() {
        for good in ["http://127.0.0.1:80", "http://[::1]:8080", "http://metadata"] {
            assert_eq!(Endpoint::parse(&format!("{good}/")).unwrap().to_string(), good);
        }
        for bad in ["", "a:80", "https://a", "http://a/v1", "http://u:p@a", "http://a:99999"] {
            assert!(Endpoint::parse(bad).is_err(), "{bad}");
        }
    }
}
