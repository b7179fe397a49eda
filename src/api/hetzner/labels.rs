//! Labels and their rules: <https://docs.hetzner.cloud/reference/cloud#labels>

use serde_json::json;
use ureq::http::Method;

use super::{Hetzner, Project};
use crate::api::client::escaped;
use crate::api::labels::{Edit, Labelling, edited};
use crate::api::selector::Selector;
use crate::api::servers::{Labels, parse_id};
use crate::api::{Client, Failure};
use crate::text::quoted;

const RESERVED_PREFIX: &str = "hetzner.cloud/";

impl Labelling for Hetzner {
    fn check(&self, key: &str, value: &str) -> Result<(), String> {
        const NAME: &str = "up to 63 letters and digits, with - _ . allowed inside";
        let problem = if !is_key(key) {
            format!("a key is {NAME}, after an optional prefix such as example.com/")
        } else if key.starts_with(RESERVED_PREFIX) {
            format!("Hetzner keeps the prefix {RESERVED_PREFIX} for itself")
        } else if !is_value(value) {
            format!("its value {} must be empty, or {NAME}", quoted(value))
        } else {
            return Ok(());
        };
        Err(format!("{} cannot be a label: {problem}. Nothing was sent", quoted(key)))
    }

    /// The API replaces all of a server's labels, so each attempt edits what it has just read.
    fn edit(&self, client: &mut Client, id: &str, edits: &[Edit]) -> Result<Labels, Failure> {
        let (id, mut failures) = (parse_id(id)?, 0);
        loop {
            let present = Project(client).server(id)?.labels.0;
            let present = present.ok_or_else(|| client.unexpected("labels"))?;
            let wanted = edited(present.clone(), edits);
            if wanted == present {
                return Ok(present);
            }
            let request = json!({"labels": wanted});
            let Err(failure) = client.send_once(Method::PUT, &format!("/servers/{id}"), request)
            else {
                return Ok(wanted);
            };
            failures += 1;
            if !client.waits_out(&failure, failures) {
                return Err(failure);
            }
        }
    }
}

pub fn selector(text: &str) -> Result<Selector, String> {
    Selector::parse(text, is_key, is_value)
}

/// The start of a query string. The API knows the whole language.
pub fn query(selector: &Selector) -> String {
    match selector.as_str() {
        "" => String::new(),
        text => format!("label_selector={}&", escaped(text)),
    }
}

fn is_key(key: &str) -> bool {
    match key.split_once('/') {
        Some((prefix, name)) => is_name(prefix, 253) && is_name(name, 63),
        None => is_name(key, 63),
    }
}

fn is_value(value: &str) -> bool {
    value.is_empty() || is_name(value, 63)
}

fn is_name(name: &str, max_len: usize) -> bool {
    const INNER: [char; 3] = ['-', '_', '.'];
    (1..=max_len).contains(&name.len())
        && name.trim_matches(INNER) == name
        && name.chars().all(|c| c.is_ascii_alphanumeric() || INNER.contains(&c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_the_selectors_that_the_api_would() {
        for bad in ["a=b c", "-a", "a/b/c", "a=é", "a=b&c", "a:b", &"k".repeat(64)] {
            assert!(selector(bad).is_err(), "{bad}");
        }
        assert!(selector("example.com/role in (a.b, C_1),bare=").is_ok());
    }
}
