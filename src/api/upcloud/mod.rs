//! UpCloud's API tokens: <https://developers.upcloud.com/1.3/>

mod request;
pub mod time;

use std::time::{Duration, SystemTime};

pub use request::{Expiry, NewToken, Order, TokenId};
use serde_json::{Value, json};

use super::credential::Variable;
use super::paging::{Listing, Page};
use super::{Client, Credential, Failure, Service};

pub static SERVICE: Service = Service {
    title: "UpCloud",
    default_url: "https://api.upcloud.com",
    url_variable: "UPCLOUD_DEBUG_API_BASE_URL",
    token_variables: &[
        Variable::Token("UPCLOUD_TOKEN"),
        Variable::Login { user: "UPCLOUD_USERNAME", password: "UPCLOUD_PASSWORD" },
    ],
    issued: |token| token.starts_with("ucat_"),
    reset_frees_one_request: false,
    final_codes: &[],
};

const PATH: &str = "/1.3/account/tokens";
const PAGE_SIZE: u64 = 100;

/// All that the API tells about a token, which is never its secret.
#[derive(Clone)]
pub struct Token {
    pub id: TokenId,
    pub name: String,
    pub kind: Option<String>,
    pub created_at: SystemTime,
    pub expires_at: SystemTime,
    pub last_used_at: Option<SystemTime>,
    pub can_create_tokens: bool,
    pub allowed_ip_ranges: Option<Vec<String>>,
    /// A login session of the control panel.
    pub gui: bool,
}

pub struct Tokens(pub Client);

impl Tokens {
    /// The token, and its secret, which the API tells only this once.
    pub fn create(&mut self, new: &NewToken) -> Result<(Token, Credential), Failure> {
        let body = self.0.post(PATH, new.to_json())?;
        Token::read_with_secret(&body).ok_or_else(|| self.0.unexpected("token"))
    }

    pub fn get(&mut self, id: &TokenId) -> Result<Token, Failure> {
        let body = self.0.get(&format!("{PATH}/{id}"))?;
        Token::read(&body).ok_or_else(|| self.0.unexpected("token"))
    }

    pub fn list(
        &mut self,
        order: Option<&Order>,
        gui: Option<bool>,
    ) -> Result<Vec<Token>, Failure> {
        const NOUN: &str = "list of tokens";
        let sort = order.map(|order| format!("&sort={}", order.query())).unwrap_or_default();
        let gui = gui.map(|gui| format!("&gui={gui}")).unwrap_or_default();
        let listing = Listing {
            noun: NOUN,
            path: &|page| {
                format!("{PATH}?limit={PAGE_SIZE}&offset={}{sort}{gui}", (page - 1) * PAGE_SIZE)
            },
            open: &|client, body, page| {
                let items = body.as_array().ok_or_else(|| client.unexpected(NOUN))?;
                Ok(Page { items, next: (items.len() as u64 >= PAGE_SIZE).then_some(page + 1) })
            },
        };
        self.0.list(&listing, Token::read)
    }

    pub fn revoke(&mut self, id: &TokenId) -> Result<(), Failure> {
        self.0.delete(&format!("{PATH}/{id}"))
    }
}

impl Token {
    pub fn read(token: &Value) -> Option<Self> {
        let time = |field: &str| time::parse(token[field].as_str()?);
        let text = |value: &Value| value.as_str().map(str::to_owned);
        let ranges = token["allowed_ip_ranges"].as_array();
        Some(Self {
            id: TokenId::parse(token["id"].as_str()?)?,
            name: text(&token["name"])?,
            kind: text(&token["type"]),
            created_at: time("created_at")?,
            expires_at: time("expires_at")?,
            last_used_at: time("last_used_at"),
            can_create_tokens: token["can_create_tokens"] == true,
            allowed_ip_ranges: ranges.and_then(|ranges| ranges.iter().map(text).collect()),
            gui: token["gui"] == true,
        })
    }

    pub fn read_with_secret(token: &Value) -> Option<(Self, Credential)> {
        let secret = Credential::bearer(token["token"].as_str()?, "the new token".to_owned());
        Self::read(token).zip(secret.ok())
    }

    /// In the API's own form, which [`Token::read`] takes back.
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
