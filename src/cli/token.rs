//! `agent token`

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::output::TextOrJson;
use super::{Context, table};
use crate::api::order::Order;
use crate::api::tokens::{Expiry, NewToken, SORT_FIELDS, Token, TokenId, time};
use crate::config::parse_duration;
use crate::engine::project::tokens::AccountTokens;
use crate::engine::rotate;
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
    /// Let no address use the token
    #[arg(long, conflicts_with = "allow_ip")]
    deny_all_ips: bool,
    /// Let the token make others, which `token rotate` needs
    #[arg(long)]
    can_create_tokens: bool,
    /// Store the secret in FILE and the rest in FILE.json, and do not print the secret
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(Args { action, format }: Args, context: &Context) -> Result<()> {
    let account = || AccountTokens::of(context);
    let shown = match action {
        Action::Create(args) => {
            let out = args.out.clone();
            let new = args.check()?;
            account()?.create(&new, out.as_deref())?
        }
        Action::List { sort, gui } => {
            let order = sort
                .map(|text| Order::parse(&text, &SORT_FIELDS))
                .transpose()
                .map_err(Error::usage)?;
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
            (rotate::run(context, &file, if_expires_within)?, None)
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
            .map(|new| if self.deny_all_ips { new.for_no_address() } else { new })
            .map_err(Error::usage)
    }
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
