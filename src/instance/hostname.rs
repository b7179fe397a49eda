use std::fmt;

use crate::text::quoted;

const MAX_BYTES: usize = 64;

/// A name that the kernel and systemd both accept unchanged.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hostname(String);

impl Hostname {
    pub fn parse(name: &str) -> Result<Self, String> {
        let is_label = |label: &str| {
            !label.is_empty()
                && label.trim_matches('-') == label
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        if !name.split('.').all(is_label) {
            Err(format!("hostname {} is not letters, digits, inner hyphens and dots", quoted(name)))
        } else if name.len() > MAX_BYTES {
            Err(format!("hostname is {} bytes long, but Linux allows {MAX_BYTES}", name.len()))
        } else {
            Ok(Self(name.to_owned()))
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part before the first dot.
    pub fn short(&self) -> &str {
        self.0.split('.').next().unwrap_or_default()
    }
}

impl fmt::Display for Hostname {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accepts_only_what_linux_and_systemd_take() {
        for good in ["a", "0042", "Web-1.example.com", &"x".repeat(64)] {
            assert_eq!(Hostname::parse(good).unwrap().as_str(), good);
        }
        for bad in ["", "a\nb", "a\n", "a b", "-a", "a-", "a..b", "a.", "é", &"x".repeat(65)] {
            assert!(Hostname::parse(bad).is_err(), "{bad:?}");
        }
    }
}
