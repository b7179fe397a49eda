//! The one place to which a token may be sent.

use std::net::{IpAddr, ToSocketAddrs};

use ureq::http::Uri;

use super::{Service, variable};
use crate::error::{Error, Result};

pub struct BaseUrl(Uri);

impl BaseUrl {
    pub fn of(service: &Service) -> Result<Self> {
        let text = variable(service.url_variable);
        Self::parse(text.as_deref().unwrap_or(service.default_url)).map_err(|problem| {
            let Service { url_variable, default_url, .. } = service;
            Error::usage(format!("{url_variable} {problem}; unset it to use {default_url}"))
        })
    }

    /// The error does not repeat the text, which might hold a password.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const MALFORMED: &str = "is not of the form https://HOST[:PORT][/PATH]";
        let uri: Uri = text.trim().parse().map_err(|_| MALFORMED)?;
        let authority = uri.authority().ok_or(MALFORMED)?;
        let host = authority.host();
        let has_valid_port = authority.port_u16().is_some() || authority.as_str() == host;
        let has_more = uri.query().is_some() || authority.as_str().contains('@');
        match uri.scheme_str() {
            _ if host.is_empty() || !has_valid_port || has_more => Err(MALFORMED),
            Some("https") => Ok(Self(uri)),
            Some("http") if is_loopback(host) => Ok(Self(uri)),
            Some("http") => Err("must use https: a token goes over plain HTTP only to loopback"),
            _ => Err(MALFORMED),
        }
    }

    pub fn join(&self, path: &str) -> String {
        format!("{}{path}", self.0.to_string().trim_end_matches('/'))
    }

    pub fn host(&self) -> &str {
        self.0.host().unwrap_or_default()
    }

    pub fn is_encrypted(&self) -> bool {
        self.0.scheme_str() == Some("https")
    }

    pub fn is_origin_of(&self, link: &Uri) -> bool {
        link.scheme() == self.0.scheme() && link.authority() == self.0.authority()
    }
}

fn is_loopback(host: &str) -> bool {
    // Without its line in /etc/hosts, even `localhost` is whatever DNS says.
    let stays_here = |mut found: std::vec::IntoIter<std::net::SocketAddr>| {
        found.all(|address| address.ip().is_loopback())
    };
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(ip) => ip.is_loopback(),
        Err(_) => host == "localhost" && (host, 0).to_socket_addrs().is_ok_and(stays_here),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn is_https_or_loopback() {
        for good in
            ["https://a.test", "https://a.test:8443/v1", "http://127.0.0.2:1", "http://[::1]"]
        {
            let base = BaseUrl::parse(&format!("{good}/")).unwrap();
            assert_eq!(base.join("/x"), format!("{good}/x"));
        }
        for bad in [
            "",
            "a.test",
            "ftp://a.test",
            "http://a.test",
            "http://192.0.2.1",
            "http://127.0.0.1.a.test",
            "http://127.0.0.1:80@a.test",
            "https://user:password@a.test:1",
            "https://a.test:99999",
            "https://a.test/?x",
        ] {
            assert!(BaseUrl::parse(bad).is_err(), "{bad}");
        }
    }
}
