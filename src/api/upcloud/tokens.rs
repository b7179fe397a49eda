//! The account's API tokens.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use super::{PAGE_SIZE, UpCloud};
use crate::api::client::{Listing, Page, Seam, escaped};
use crate::api::order::Order;
use crate::api::tokens::{Expiry, NewToken, Token, TokenId, Tokens, time};
use crate::api::{Client, Credential, Failure};

const PATH: &str = "/1.3/account/tokens";

/// What the reply to a create has besides the token's description.
#[derive(Deserialize)]
struct Secret {
    token: String,
}

impl Tokens for UpCloud {
    fn create(&self, client: &mut Client, new: &NewToken) -> Result<(Token, Credential), Failure> {
        let body = client.post(PATH, request(new))?;
        let Secret { token: secret } = client.read(&body, "", "token")?;
        let secret = Credential::bearer(&secret, "the new token".to_owned());
        body.read("").zip(secret.ok()).ok_or_else(|| client.unexpected("token"))
    }

    fn get(&self, client: &mut Client, id: &TokenId) -> Result<Token, Failure> {
        let body = client.get(&format!("{PATH}/{id}"))?;
        client.read(&body, "", "token")
    }

    fn list(
        &self,
        client: &mut Client,
        order: Option<&Order>,
        gui: Option<bool>,
    ) -> Result<Vec<Token>, Failure> {
        const NOUN: &str = "list of tokens";
        let sort = order.map(|order| format!("&sort={}", escaped(order.as_str())));
        let sort = sort.unwrap_or_default();
        let gui = gui.map(|gui| format!("&gui={gui}")).unwrap_or_default();
        client.list(&Listing {
            noun: NOUN,
            path: &|page| {
                format!("{PATH}?limit={PAGE_SIZE}&offset={}{sort}{gui}", (page - 1) * PAGE_SIZE)
            },
            open: &|client, body, page| {
                let items: Vec<Token> = client.read(body, "", NOUN)?;
                let next = (items.len() as u64 >= PAGE_SIZE).then_some(page + 1);
                Ok(Page { items, next, seam: Seam::Total(None) })
            },
            id: |token| token.id.to_string(),
        })
    }

    fn revoke(&self, client: &mut Client, id: &TokenId) -> Result<(), Failure> {
        client.delete(&format!("{PATH}/{id}"))
    }
}

fn request(new: &NewToken) -> Value {
    let mut body = json!({"name": new.name, "can_create_tokens": new.can_create_tokens});
    match new.expiry {
        Expiry::In(lifetime) => body["expires_in"] = in_hours(lifetime).into(),
        Expiry::At(time) => body["expires_at"] = time::format(time).into(),
    }
    if let Some(ranges) = &new.ranges {
        body["allowed_ip_ranges"] = json!(ranges);
    }
    body
}

/// The API has no unit above the hour.
fn in_hours(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let parts = [(seconds / 3600, 'h'), (seconds / 60 % 60, 'm'), (seconds % 60, 's')];
    parts.iter().filter(|(count, _)| *count > 0).map(|(n, unit)| format!("{n}{unit}")).collect()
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
