//! `agent ssh-key`

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Context;
use super::output::TextOrJson;
use super::table;
use crate::api::keys::{AccountKey, KeyRef};
use crate::api::labels::Edit;
use crate::engine::project::keys::AccountKeys;
use crate::error::{Error, Result};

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
        /// id or name; - in front reverses, commas join several
        #[arg(long, value_name = "FIELDS", allow_hyphen_values = true)]
        sort: Option<String>,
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
        /// A label for ssh.selector to match; repeat for several (Hetzner)
        #[arg(long, value_name = "KEY=VALUE", value_parser = super::label::parse_label)]
        label: Vec<Edit>,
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

pub fn run(Args { action, format }: Args, context: &Context) -> Result<()> {
    let keys = AccountKeys::of(context)?;
    let key = match action {
        Action::List { selector, sort } => {
            let rows =
                keys.list(selector.as_deref(), sort.as_deref())?.iter().map(describe).collect();
            return table::print_list(format, &["id", "fingerprint", "name"], rows);
        }
        Action::Delete { key } => {
            let id = keys.delete(&parse_key(&key)?)?;
            return table::print_one(format, &json!({"id": id.to_string(), "deleted": true}));
        }
        Action::Show { key } => keys.show(&parse_key(&key)?)?,
        Action::Add { file, name, label } => keys.add(&file, name, &label)?,
        Action::Rename { key, name } => keys.rename(&parse_key(&key)?, &name)?,
    };
    table::print_one(format, &describe(&key))
}

/// The text is not repeated, since it may be a key or a token pasted by mistake.
fn parse_key(text: &str) -> Result<KeyRef> {
    KeyRef::parse(text).ok_or_else(|| {
        Error::usage("KEY must be an id or a fingerprint, as `agent ssh-key list` shows them")
    })
}

fn describe(key: &AccountKey) -> Value {
    json!({
        "id": key.id.to_string(),
        "name": key.name,
        "fingerprint": key.fingerprint,
        "sha256": key.sha256(),
        "labels": key.labels(),
        "public_key": key.public_key.trim(),
    })
}
