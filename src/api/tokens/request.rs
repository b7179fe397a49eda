//! What may be asked of the token API, checked against its limits before anything is sent.

use std::fmt;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use ipnet::IpNet;
use serde::Deserialize;

use super::Token;
use crate::text::quoted;

const MAX_NAME_CHARS: usize = 1024;
const MAX_LIFETIME: Duration = Duration::from_secs(8760 * 3600);
const MAX_RANGES: usize = 100;

/// Safe in a path, and never a secret, since those have an underscore.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct TokenId(String);

pub enum Expiry {
    In(Duration),
    At(SystemTime),
}

pub struct NewToken {
    pub(in crate::api) name: String,
    pub(in crate::api) expiry: Expiry,
    /// `None` leaves it to the account's filters; an empty list denies everyone.
    pub(in crate::api) ranges: Option<Vec<String>>,
    pub(in crate::api) can_create_tokens: bool,
}

impl TokenId {
    pub fn parse(text: &str) -> Option<Self> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        (is_plain && (1..=64).contains(&text.len())).then(|| Self(text.to_owned()))
    }
}

impl TryFrom<String> for TokenId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or("no id")
    }
}

impl fmt::Display for TokenId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl NewToken {
    pub fn new(
        name: String,
        expiry: Expiry,
        ranges: Vec<String>,
        can_create_tokens: bool,
        now: SystemTime,
    ) -> Result<Self, String> {
        let length = name.chars().count();
        if name.trim().is_empty() || length > MAX_NAME_CHARS {
            return Err(format!(
                "the name must have 1 to {MAX_NAME_CHARS} characters and not be blank; it has \
                 {length}"
            ));
        }
        let lifetime = match expiry {
            Expiry::In(lifetime) => lifetime,
            Expiry::At(time) => time.duration_since(now).unwrap_or_default(),
        };
        if lifetime < Duration::from_secs(1) || lifetime > MAX_LIFETIME {
            return Err("a token must expire in the future, at least 1s and at most 8760h (365 \
                        days) from now"
                .to_owned());
        }
        if ranges.len() > MAX_RANGES {
            let count = ranges.len();
            return Err(format!("a token takes at most {MAX_RANGES} IP ranges, not {count}"));
        }
        let is_range = |text: &str| text.parse::<IpNet>().is_ok() || text.parse::<IpAddr>().is_ok();
        if let Some(bad) = ranges.iter().find(|text| !is_range(text)) {
            return Err(format!(
                "{} is not an IP address or a range like 192.0.2.0/24",
                quoted(bad)
            ));
        }
        let ranges = (!ranges.is_empty()).then_some(ranges);
        Ok(Self { name, expiry, ranges, can_create_tokens })
    }

    /// A token that no address may use.
    pub fn for_no_address(self) -> Self {
        Self { ranges: Some(Vec::new()), ..self }
    }

    /// A token like `old`. `None` if its ranges are not known, as leaving them out widens access.
    pub fn succeeding(old: &Token) -> Option<Self> {
        Some(Self {
            name: old.name.clone(),
            expiry: Expiry::In(old.lifetime().min(MAX_LIFETIME)),
            ranges: Some(old.allowed_ip_ranges.clone()?),
            can_create_tokens: old.can_create_tokens,
        })
    }
}
