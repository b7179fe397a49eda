//! An account's API tokens, on any cloud whose API manages them.

mod request;
pub mod time;

use std::time::{Duration, SystemTime};

pub use request::{Expiry, NewToken, TokenId};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::client::Lenient;
use super::order::Order;
use super::{Client, Credential, Failure};

pub const SORT_FIELDS: [&str; 4] = ["created_at", "expires_at", "last_used_at", "name"];

pub trait Tokens: Sync {
    /// The token, and its secret, which the API tells only this once.
    fn create(&self, client: &mut Client, new: &NewToken) -> Result<(Token, Credential), Failure>;

    fn get(&self, client: &mut Client, id: &TokenId) -> Result<Token, Failure>;

    fn list(
        &self,
        client: &mut Client,
        order: Option<&Order>,
        gui: Option<bool>,
    ) -> Result<Vec<Token>, Failure>;

    fn revoke(&self, client: &mut Client, id: &TokenId) -> Result<(), Failure>;
}

/// All that the API tells about a token, which is never its secret. The agent prints and stores it
/// in the API's own form.
#[derive(Clone, Deserialize)]
pub struct Token {
    pub id: TokenId,
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Option<String>,
    #[serde(deserialize_with = "required_time")]
    pub created_at: SystemTime,
    #[serde(deserialize_with = "required_time")]
    pub expires_at: SystemTime,
    #[serde(default, deserialize_with = "optional_time")]
    pub last_used_at: Option<SystemTime>,
    #[serde(default, deserialize_with = "flag")]
    pub can_create_tokens: bool,
    pub allowed_ip_ranges: Option<Vec<String>>,
    /// A login session of the control panel.
    #[serde(default, deserialize_with = "flag")]
    pub gui: bool,
}

impl Token {
    pub fn to_json(&self) -> Value {
        json!({
            "id": self.id.to_string(),
            "name": self.name,
            "type": self.kind,
            "created_at": time::format(self.created_at),
            "expires_at": time::format(self.expires_at),
            "last_used_at": self.last_used_at.map(time::format),
            "can_create_tokens": self.can_create_tokens,
            "allowed_ip_ranges": self.allowed_ip_ranges,
            "gui": self.gui,
        })
    }

    /// To the nearest second, since the API's two times are microseconds off.
    pub fn lifetime(&self) -> Duration {
        let exact = self.expires_at.duration_since(self.created_at).unwrap_or_default();
        Duration::from_secs((exact + Duration::from_millis(500)).as_secs())
    }
}

fn optional_time<'de, D: Deserializer<'de>>(field: D) -> Result<Option<SystemTime>, D::Error> {
    Ok(Lenient::<String>::deserialize(field)?.0.as_deref().and_then(time::parse))
}

fn required_time<'de, D: Deserializer<'de>>(field: D) -> Result<SystemTime, D::Error> {
    optional_time(field)?.ok_or_else(|| serde::de::Error::custom("no time"))
}

fn flag<'de, D: Deserializer<'de>>(field: D) -> Result<bool, D::Error> {
    Ok(Lenient::deserialize(field)?.0 == Some(true))
}
