//! The account's SSH keys, which a pattern picks by name.

use super::DigitalOcean;
use super::paging::List;
use crate::api::keys::{AccountKey, Keys};
use crate::api::{Client, Failure};

impl Keys for DigitalOcean {
    fn path(&self) -> &'static str {
        "/v2/account/keys"
    }

    /// Any text is a pattern.
    fn check_selector(&self, _: &str) -> Result<(), String> {
        Ok(())
    }

    fn list(&self, client: &mut Client, pattern: Option<&str>) -> Result<Vec<AccountKey>, Failure> {
        let route = &format!("{}?", self.path());
        let list = List { noun: "list of SSH keys", route, items: "/ssh_keys" };
        let mut keys = list.read(client, |key: &AccountKey| key.id.to_string())?;
        keys.retain(|key| pattern.is_none_or(|pattern| matches(pattern, &key.name)));
        Ok(keys)
    }

    /// Listing is limited to ten requests a minute, and this is not.
    fn by_md5(&self, client: &mut Client, md5: &str) -> Result<Option<AccountKey>, Failure> {
        match client.get(&format!("{}/{md5}", self.path())) {
            Ok(body) => AccountKey::from_body(client, &body).map(Some),
            Err(failure) if failure.is_not_found() => Ok(None),
            Err(failure) => Err(failure),
        }
    }
}

/// Whether all of `name` fits a pattern in which `*` is any text and `?` any one character.
fn matches(pattern: &str, name: &str) -> bool {
    let name: Vec<char> = name.chars().collect();
    // `fits[n]`: the pattern so far covers the first `n` characters.
    let mut fits = vec![false; name.len() + 1];
    fits[0] = true;
    for wanted in pattern.chars() {
        if wanted == '*' {
            let first = fits.iter().position(|fit| *fit).unwrap_or(fits.len());
            fits[first..].fill(true);
        } else {
            for (n, found) in name.iter().enumerate().rev() {
                fits[n + 1] = fits[n] && (wanted == '?' || wanted == *found);
            }
            fits[0] = false;
        }
    }
    fits[name.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_covers_the_whole_name() {
        for (pattern, name, expected) in [
            ("ops-*", "ops-laptop", true),
            ("ops-*", "ops-", true),
            ("ops-*", "devops-laptop", false),
            ("ops", "ops-laptop", false),
            ("*@ops", "a@ops@ops", true),
            ("a*b*c", "a-c-b", false),
            ("key-?", "key-é", true),
            ("key-?", "key-", false),
            ("Ops", "ops", false),
        ] {
            assert_eq!(matches(pattern, name), expected, "{pattern} {name}");
        }
    }
}
