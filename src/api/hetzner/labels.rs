//! The rules for labels: <https://docs.hetzner.cloud/reference/cloud#labels>

use crate::api::client::escaped;
use crate::api::selector::Selector;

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
