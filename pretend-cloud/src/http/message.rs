//! Requests and responses.

use std::io::BufRead;

use percent_encoding::percent_decode_str;
use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub body: Value,
}

#[derive(Clone)]
pub struct Response {
    status: u16,
    headers: Vec<(&'static str, String)>,
    body: Vec<u8>,
}

impl Request {
    /// `METHOD target`.
    pub fn line(&self) -> String {
        format!("{} {}", self.method, self.target)
    }

    pub fn segments(&self) -> Vec<&str> {
        self.target.split('?').next().unwrap().split('/').skip(1).collect()
    }

    pub fn query(&self, name: &str) -> Option<String> {
        self.queries(name).into_iter().next()
    }

    /// Each value of a parameter that may be repeated.
    pub fn queries(&self, name: &str) -> Vec<String> {
        let pairs = self.target.split(['?', '&']).skip(1).filter_map(|pair| pair.split_once('='));
        let decoded = |text: &str| {
            percent_decode_str(&text.replace('+', " ")).decode_utf8().unwrap().into_owned()
        };
        pairs.filter(|(key, _)| *key == name).map(|(_, value)| decoded(value)).collect()
    }

    pub fn number(&self, name: &str, default: usize) -> usize {
        self.query(name).map_or(default, |text| text.parse().unwrap())
    }

    pub fn header(&self, name: &str) -> &str {
        let found = self.headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map_or("", |(_, value)| value)
    }

    pub(super) fn read(stream: &mut impl BufRead) -> Option<Self> {
        let mut lines = stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let first = lines.next()?;
        let mut words = first.split(' ').map(str::to_owned);
        let headers = lines.filter_map(|line| {
            line.split_once(':').map(|(name, value)| (name.to_owned(), value.trim().to_owned()))
        });
        let (method, target) = (words.next()?, words.next()?);
        let mut request = Self { method, target, headers: headers.collect(), body: Value::Null };
        let mut body = vec![0; request.header("content-length").parse().unwrap_or(0)];
        stream.read_exact(&mut body).ok()?;
        if request.header("content-type").starts_with("application/json") {
            request.body = serde_json::from_slice(&body).unwrap_or_default();
        }
        Some(request)
    }
}

impl Response {
    pub fn json(status: u16, body: Value) -> Self {
        Self::text(status, &body.to_string()).with("Content-Type", "application/json")
    }

    pub fn text(status: u16, body: &str) -> Self {
        Self::bytes(status, body.into())
    }

    pub fn bytes(status: u16, body: Vec<u8>) -> Self {
        Self { status, headers: Vec::new(), body }
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.retain(|(known, _)| *known != name);
        self.headers.push((name, value.to_string()));
        self
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let Self { status, headers, body } = self;
        let headers: String =
            headers.iter().map(|(k, value)| format!("{k}: {value}\r\n")).collect();
        let head =
            format!("HTTP/1.1 {status} -\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
        [head.as_bytes(), body].concat()
    }
}
