use std::fmt;

use crate::text::quoted;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    pub fn parse(text: &str) -> Result<Self, String> {
        let octet = |pair: &str| {
            let is_hex = pair.len() == 2 && pair.bytes().all(|byte| byte.is_ascii_hexdigit());
            u8::from_str_radix(pair, 16).ok().filter(|_| is_hex)
        };
        let octets: Option<Vec<u8>> = text.split(':').map(octet).collect();
        match octets.and_then(|octets| <[u8; 6]>::try_from(octets).ok()) {
            // All zeros is the loopback device's, and all ones is nobody's.
            Some(octets) if octets != [0; 6] && octets != [0xff; 6] => Ok(Self(octets)),
            _ => Err(format!("{} is not a MAC address", quoted(text))),
        }
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn has_one_normal_form() {
        assert_eq!(Mac::parse("86:00:00:2A:7d:E0").unwrap().to_string(), "86:00:00:2a:7d:e0");
        for bad in ["", "86:00:00", "86:0:00:2a:7d:e0", "86:+0:00:2a:7d:e0", "00:00:00:00:00:00"] {
            assert!(Mac::parse(bad).is_err(), "{bad:?}");
        }
    }
}
