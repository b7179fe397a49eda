//! `agent ssh-key`

mod file;

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Context;
use super::output::TextOrJson;
use super::project::API_TIMEOUT;
use super::table;
use crate::api::Client;
use crate::api::keys::{AccountKey, Dialect, KeyRef, Keys};
use crate::error::{Error, Exit, Result};
use crate::instance::SshKey;
use crate::text::quoted;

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
    /// List the account's keys
    List {
        /// Only the keys that ssh.selector would pick with this value
        #[arg(long)]
        selector: Option<String>,
    },
    /// Show one key
    Show {
        /// An id, or an MD5 or SHA256 fingerprint
        key: String,
    },
    /// Add a public key, unless the account has it already
    Add {
        /// An OpenSSH public key file, or - for standard input
        file: PathBuf,
        /// [default: the key's comment]
        #[arg(long)]
        name: Option<String>,
    },
    /// Give a key another name
    Rename {
        /// An id, or an MD5 or SHA256 fingerprint
        key: String,
        /// The new name
        name: String,
    },
    /// Delete a key from the account
    Delete {
        /// An id, or an MD5 or SHA256 fingerprint
        key: String,
    },
}

/// An action whose arguments have passed every check that needs no API.
enum Checked {
    List(Option<String>),
    Show(KeyRef),
    Add(SshKey, String),
    Rename(KeyRef, String),
    Delete(KeyRef),
}

pub fn run(Args { action, format }: Args, context: &Context) -> Result<()> {
    let provider = context.provider().map_err(|error| match error.exit {
        Exit::NoMetadata if !context.has_own_source() => Error::no_metadata(
            "off the cloud, say whose keys you mean with --provider hetzner or --provider digitalocean",
        ),
        _ => error,
    })?;
    let dialect = Dialect::of(provider.name).map_err(Error::usage)?;
    let action = check(action, dialect)?;
    let token_file = context.settings.api.token_file.as_deref();
    let client = &mut Client::require(dialect.service, token_file, context.deadline(API_TIMEOUT))?;
    let mut keys = Keys { client, dialect };
    let key = match action {
        Checked::List(selector) => {
            let rows = keys.list(selector.as_deref())?.iter().map(describe).collect();
            return table::print_list(format, &["id", "fingerprint", "name"], rows);
        }
        Checked::Delete(key) => {
            let deleted = json!({"id": keys.delete(&key)?.to_string(), "deleted": true});
            return table::print_one(format, &deleted);
        }
        Checked::Show(key) => keys.get(&key)?,
        Checked::Rename(key, name) => keys.rename(&key, &name)?,
        Checked::Add(key, name) => {
            let (entry, is_new) = keys.add(&name, &key)?;
            if !is_new {
                log::info!("the account has this key already, as {}", quoted(&entry.name));
            }
            entry
        }
    };
    table::print_one(format, &describe(&key))
}

fn check(action: Action, dialect: &Dialect) -> Result<Checked> {
    // The text is not repeated, since it may be a key or a token pasted by mistake.
    let key_ref = |text: &str| {
        KeyRef::parse(text).ok_or_else(|| {
            Error::usage("KEY must be an id or a fingerprint, as `agent ssh-key list` shows them")
        })
    };
    let valid = |name: String| match name.trim() {
        "" => Err(Error::usage("the key's name is empty; give one")),
        _ => Ok(name),
    };
    Ok(match action {
        Action::List { selector } => {
            selector.as_deref().map_or(Ok(()), dialect.check_selector).map_err(Error::usage)?;
            Checked::List(selector)
        }
        Action::Show { key } => Checked::Show(key_ref(&key)?),
        Action::Add { file, name } => {
            let (key, own_name) = file::read(&file)?;
            Checked::Add(key, valid(name.unwrap_or(own_name))?)
        }
        Action::Rename { key, name } => Checked::Rename(key_ref(&key)?, valid(name)?),
        Action::Delete { key } => Checked::Delete(key_ref(&key)?),
    })
}

fn describe(key: &AccountKey) -> Value {
    json!({
        "id": key.id.to_string(),
        "name": key.name,
        "fingerprint": key.fingerprint,
        "sha256": key.sha256(),
        "labels": key.labels,
        "public_key": key.public_key,
    })
}
