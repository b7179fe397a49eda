//! `agent token`

mod rotate;
mod store;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use serde_json::{Value, json};

use self::store::Store;
use super::Context;
use super::output::TextOrJson;
use super::project::API_TIMEOUT;
use super::table;
use crate::api::upcloud::{self, Expiry, NewToken, Order, Token, TokenId, Tokens, time};
use crate::api::{Client, Credential, Outcome};
use crate::config::parse_duration;
use crate::error::{Error, Result};

const COLUMNS: [&str; 6] = ["id", "expires_at", "last_used_at", "gui", "can_create_tokens", "name"];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// A table, or one JSON value
    #[arg(long, value_enum, default_value = "text", global = true)]
    format: TextOrJson,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token, and print its secret or store it
    Create(Create),
    /// List the account's tokens
    List {
        /// created_at, expires_at, last_used_at or name; - in front reverses, commas join several
        #[arg(long, value_name = "FIELDS", allow_hyphen_values = true)]
        sort: Option<String>,
        /// Only the control panel's login sessions, or with `false` only the other tokens
        #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
        gui: Option<bool>,
    },
    /// Show one token, without its secret
    Show {
        /// The token's id
        id: String,
    },
    /// Revoke a token
    Revoke {
        /// The token's id
        id: String,
    },
    /// Replace the token in a file by a successor, then revoke it
    Rotate {
        /// A file that `token create --out` wrote
        file: PathBuf,
        /// Do nothing while the token has longer than this to live
        #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
        if_expires_within: Option<Duration>,
    },
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("expiry").required(true))]
struct Create {
    /// 1 to 1024 characters
    #[arg(long)]
    name: String,
    /// The lifetime, such as 12h or 30d; at most 365d
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, group = "expiry")]
    expires_in: Option<Duration>,
    /// The end of its life, such as 2027-01-31T12:00:00Z
    #[arg(long, value_name = "TIME", group = "expiry")]
    expires_at: Option<String>,
    /// An address or range that may use the token; repeat for up to 100 [default: the account's]
    #[arg(long, value_name = "CIDR", value_delimiter = ',')]
    allow_ip: Vec<String>,
    /// Let the token make others, which `token rotate` needs
    #[arg(long)]
    can_create_tokens: bool,
    /// Store the secret in FILE and the rest in FILE.json, and do not print the secret
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(Args { action, format }: Args, context: &Context) -> Result<()> {
    let deadline = context.deadline(API_TIMEOUT);
    let token_file = context.settings.api.token_file.as_deref();
    let account = || Client::require(&upcloud::SERVICE, token_file, deadline).map(Tokens);
    let shown = match action {
        Action::Create(args) => {
            let out = args.out.clone();
            let new = args.check()?;
            create(&mut account()?, &new, out.as_deref(), deadline)?
        }
        Action::List { sort, gui } => {
            let order = sort.as_deref().map(Order::parse).transpose().map_err(Error::usage)?;
            let tokens = account()?.list(order.as_ref(), gui)?;
            let rows = tokens.iter().map(|token| describe(token, format)).collect();
            return table::print_list(format, &COLUMNS, rows);
        }
        Action::Show { id } => {
            let id = parse_id(&id)?;
            (account()?.get(&id)?, None)
        }
        Action::Revoke { id } => {
            let id = parse_id(&id)?;
            account()?.revoke(&id)?;
            return table::print_one(format, &json!({"id": id.to_string(), "revoked": true}));
        }
        Action::Rotate { file, if_expires_within } => {
            (rotate::run(&file, if_expires_within, deadline)?, None)
        }
    };
    let mut fields = describe(&shown.0, format);
    if let Some(secret) = shown.1 {
        fields["token"] = secret.expose().into();
    }
    table::print_one(format, &fields)
}

impl Create {
    fn check(self) -> Result<NewToken> {
        let expiry = match self.expires_in {
            Some(lifetime) => Expiry::In(lifetime),
            None => {
                Expiry::At(self.expires_at.as_deref().and_then(time::parse).ok_or_else(|| {
                    Error::usage(
                        "--expires-at needs a time with its zone, like 2027-01-31T12:00:00Z",
                    )
                })?)
            }
        };
        NewToken::new(self.name, expiry, self.allow_ip, self.can_create_tokens, SystemTime::now())
            .map_err(Error::usage)
    }
}

/// The token, and its secret unless that went to `out`.
fn create(
    account: &mut Tokens,
    new: &NewToken,
    out: Option<&Path>,
    deadline: Instant,
) -> Result<(Token, Option<Credential>)> {
    let store = out.map(|path| Store::lock(path, deadline)).transpose()?;
    store.as_ref().map(Store::require_writable).transpose()?;
    let (token, secret) = account.create(new).map_err(|failure| match failure.outcome {
        Outcome::Unknown => failure.and("The token may exist all the same; see `agent token list`"),
        _ => failure,
    })?;
    let Some(store) = store else { return Ok((token, Some(secret))) };
    let replaced = store.load();
    if let Err(error) = store.forget_rotation().and_then(|()| store.save(&token, &secret)) {
        account.0.allow_at_least(API_TIMEOUT / 2);
        let remark = match account.revoke(&token.id) {
            Ok(()) => "The new token was revoked".to_owned(),
            Err(_) => format!("Revoke the new token with `agent token revoke {}`", token.id),
        };
        return Err(Error::failed(format!("{error}. {remark}")));
    }
    if let Ok((old, _)) = replaced {
        log::warn!("the file held token {}, which stays valid until it is revoked", old.id);
    }
    Ok((token, None))
}

/// The text is not repeated, since it may be the secret.
fn parse_id(text: &str) -> Result<TokenId> {
    TokenId::parse(text.trim()).ok_or_else(|| {
        Error::usage("ID must be a token's id as `agent token list` shows it, and never its secret")
    })
}

fn describe(token: &Token, format: TextOrJson) -> Value {
    let mut fields = token.to_json();
    if format == TextOrJson::Text {
        fields["created_at"] = time::format_seconds(token.created_at).into();
        fields["expires_at"] = time::format_seconds(token.expires_at).into();
        fields["last_used_at"] = token.last_used_at.map(time::format_seconds).into();
    }
    fields
}
