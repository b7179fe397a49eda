//! What may be asked of the token API, checked against its limits before anything is sent.

use std::fmt;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use ipnet::IpNet;
use serde_json::{Value, json};

use super::{Token, time};
use crate::api::client::escaped;
use crate::text::quoted;

const MAX_NAME_CHARS: usize = 1024;
const MAX_LIFETIME: Duration = Duration::from_secs(8760 * 3600);
const MAX_RANGES: usize = 100;
const SORT_FIELDS: [&str; 4] = ["created_at", "expires_at", "last_used_at", "name"];

/// Safe in a path, and never a secret, since those have an underscore.
#[derive(Clone, PartialEq)]
pub struct TokenId(String);

pub enum Expiry {
    In(Duration),
    At(SystemTime),
}

pub struct NewToken {
    name: String,
    expiry: Expiry,
    /// `None` leaves it to the account's filters; an empty list would deny everyone.
    ranges: Option<Vec<String>>,
    can_create_tokens: bool,
}

/// A list's `sort` parameter.
pub struct Order(String);

impl TokenId {
    pub fn parse(text: &str) -> Option<Self> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        (is_plain && (1..=64).contains(&text.len())).then(|| Self(text.to_owned()))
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

    /// A token like `old`. `None` if its ranges are not known, as leaving them out widens access.
    pub fn succeeding(old: &Token) -> Option<Self> {
        Some(Self {
            name: old.name.clone(),
            expiry: Expiry::In(old.lifetime().min(MAX_LIFETIME)),
            ranges: Some(old.allowed_ip_ranges.clone()?),
            can_create_tokens: old.can_create_tokens,
        })
    }

    pub(super) fn to_json(&self) -> Value {
        let mut body = json!({"name": self.name, "can_create_tokens": self.can_create_tokens});
        match self.expiry {
            Expiry::In(lifetime) => body["expires_in"] = in_hours(lifetime).into(),
            Expiry::At(time) => body["expires_at"] = time::format(time).into(),
        }
        if let Some(ranges) = &self.ranges {
            body["allowed_ip_ranges"] = json!(ranges);
        }
        body
    }
}

/// The API has no unit above the hour.
fn in_hours(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let parts = [(seconds / 3600, 'h'), (seconds / 60 % 60, 'm'), (seconds % 60, 's')];
    parts.iter().filter(|(count, _)| *count > 0).map(|(n, unit)| format!("{n}{unit}")).collect()
}

impl Order {
    pub fn parse(text: &str) -> Result<Self, String> {
        let is_known =
            |key: &&str| SORT_FIELDS.contains(&key.strip_prefix(['+', '-']).unwrap_or(key));
        match text.split(',').find(|key| !is_known(key)) {
            None => Ok(Self(text.to_owned())),
            Some(key) => Err(format!(
                "cannot sort by {}; choose from {}, with - in front for descending order",
                quoted(key),
                SORT_FIELDS.join(", ")
            )),
        }
    }

    pub(super) fn query(&self) -> String {
        escaped(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_use_no_unit_above_the_hour() {
        for (seconds, expected) in [(30 * 86_400, "720h"), (5400, "1h30m"), (3601, "1h1s")] {
            assert_eq!(in_hours(Duration::from_secs(seconds)), expected);
        }
    }
}
