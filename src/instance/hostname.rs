use std::fmt;

use crate::text::quoted;

const MAX_BYTES: usize = 64;
const MAX_LABEL_BYTES: usize = 63;

/// A name that the kernel and systemd both accept unchanged.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hostname(String);

impl Hostname {
    pub fn parse(name: &str) -> Result<Self, String> {
        if !Self::is_well_formed(name) {
            Err(format!("hostname {} is not letters, digits, inner hyphens and dots", quoted(name)))
        } else if name.len() > MAX_BYTES {
            Err(format!("hostname is {} bytes long, but Linux allows {MAX_BYTES}", name.len()))
        } else {
            Ok(Self(name.to_owned()))
        }
    }

    /// Whatever its length.
    pub fn is_well_formed(name: &str) -> bool {
        name.split('.').all(|label| {
            !label.is_empty()
                && label.trim_matches('-') == label
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        })
    }

    /// The whole of a cloud's name if Linux takes it, else its first label, cut to length.
    pub fn nearest_to(full_name: &str) -> Result<Self, String> {
        let name = full_name.strip_suffix('.').unwrap_or(full_name);
        let label = name.split('.').next().unwrap_or_default();
        let cut = label.get(..MAX_LABEL_BYTES).unwrap_or(label).trim_matches('-');
        Self::parse(name)
            .or_else(|problem| Self::parse(label).or(Self::parse(cut)).or(Err(problem)))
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
    fn a_clouds_name_gives_the_nearest_that_linux_takes() {
        let (long, label) = (format!("db.{}.org", "x".repeat(60)), "y".repeat(62));
        for (full, expected) in [
            ("db.example.org.", "db.example.org"),
            (&long, "db"),
            ("db.-x..org", "db"),
            ("db-.org", "db"),
            (&format!("{label}-zzz"), &label),
        ] {
            assert_eq!(Hostname::nearest_to(full).unwrap().as_str(), expected);
        }
        assert!(["a_b.org", "-", "."].iter().all(|odd| Hostname::nearest_to(odd).is_err()));
    }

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
