//! DigitalOcean's API: <https://docs.digitalocean.com/reference/api/digitalocean/>

use serde_json::Value;
use ureq::http::Uri;

use super::base_url::BaseUrl;
use super::credential::Variable;
use super::keys::{AccountKey, Dialect};
use super::paging::{Listing, Page};
use super::{Client, Failure, Service};

pub(super) static SERVICE: Service = Service {
    title: "DigitalOcean",
    default_url: "https://api.digitalocean.com",
    url_variable: "DIGITALOCEAN_API_URL",
    token_variables: &[
        Variable::Token("DIGITALOCEAN_TOKEN"),
        Variable::Token("DIGITALOCEAN_ACCESS_TOKEN"),
    ],
    issued: |token| ["dop_v1_", "doo_v1_", "dor_v1_"].iter().any(|mark| token.starts_with(mark)),
    reset_frees_one_request: true,
    final_codes: &[],
};

pub(super) static KEYS: Dialect =
    Dialect { service: &SERVICE, path: KEYS_PATH, check_selector: |_| Ok(()), list, by_md5 };

const KEYS_PATH: &str = "/v2/account/keys";
const NOUN: &str = "list of SSH keys";

fn list(client: &mut Client, pattern: Option<&str>) -> Result<Vec<AccountKey>, Failure> {
    // Listing is limited to ten requests a minute, hence the largest page.
    let path = |page| format!("{KEYS_PATH}?per_page=200&page={page}");
    let mut keys =
        client.list(&Listing { noun: NOUN, path: &path, open: &open }, AccountKey::read)?;
    keys.retain(|key| pattern.is_none_or(|pattern| matches(pattern, &key.name)));
    Ok(keys)
}

fn by_md5(client: &mut Client, md5: &str) -> Result<Option<AccountKey>, Failure> {
    match client.get(&format!("{KEYS_PATH}/{md5}")) {
        Ok(body) => AccountKey::from_body(client, &body).map(Some),
        Err(failure) if failure.is_not_found() => Ok(None),
        Err(failure) => Err(failure),
    }
}

fn open<'a>(client: &Client, body: &'a Value, _: u64) -> Result<Page<'a>, Failure> {
    let items = match &body["ssh_keys"] {
        Value::Array(items) => items.as_slice(),
        // The list is optional, but a bare `{}` is no evidence that every key was deleted.
        Value::Null if body["meta"]["total"] == 0 => &[],
        _ => return Err(client.unexpected(NOUN)),
    };
    let link = body["links"]["pages"]["next"].as_str().filter(|link| !link.is_empty());
    Ok(Page { items, next: link.map(|link| page_number(client, link)).transpose()? })
}

/// Only the number is taken from a link; the request goes to the configured host.
fn page_number(client: &Client, link: &str) -> Result<u64, Failure> {
    let invalid = || client.unexpected("link to the next page");
    let link: Uri = link.parse().map_err(|_| invalid())?;
    // A gateway in front of the API passes on links to the API itself.
    let is_official = BaseUrl::parse(SERVICE.default_url).is_ok_and(|url| url.is_origin_of(&link));
    if !is_official && !client.base.is_origin_of(&link) {
        let host = link.host().unwrap_or_default();
        let problem = format!("the next page is on another host ({host}), which is not followed");
        return Err(client.failure(NOUN, Failure::refused(problem)));
    }
    let mut parameters = link.query().unwrap_or_default().split('&');
    parameters.find_map(|pair| pair.strip_prefix("page=")?.parse().ok()).ok_or_else(invalid)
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
