//! `agent label`

use serde_json::json;

use super::Context;
use super::output::{self, TextOrJson};
use crate::api::labels::Edit;
use crate::engine::project::labels;
use crate::error::Result;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// The labels afterwards: one KEY=VALUE a line, or a JSON object
    #[arg(long, value_enum, default_value = "text", global = true)]
    format: TextOrJson,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Give this server these labels, and keep its others
    Set {
        /// Write KEY= for a label with an empty value
        #[arg(required = true, value_name = "KEY=VALUE", value_parser = parse_label)]
        labels: Vec<Edit>,
    },
    /// Take these labels off this server, if it has them
    Remove {
        /// A label's key
        #[arg(required = true, value_name = "KEY")]
        keys: Vec<String>,
    },
}

pub fn run(Args { action, format }: Args, context: &Context) -> Result<()> {
    let edits = match action {
        Action::Set { labels } => labels,
        Action::Remove { keys } => keys.into_iter().map(|key| (key, None)).collect(),
    };
    let labels = labels::edit(context, &edits)?;
    let line = |(key, value)| printable(&format!("{key}={value}")) + "\n";
    output::print(match format {
        TextOrJson::Json => format!("{:#}\n", json!(labels)),
        TextOrJson::Text => labels.into_iter().map(line).collect(),
    })
}

pub fn parse_label(text: &str) -> Result<Edit, &'static str> {
    let (key, value) = text.split_once('=').ok_or("write KEY=VALUE, or KEY= for an empty value")?;
    Ok((key.to_owned(), Some(value.to_owned())))
}
