use super::key::KeyParser;
use super::{Context, output};
use crate::engine::{self, READ_TIMEOUT};
use crate::error::Result;
use crate::facts::{self, Key};

#[derive(PartialEq, clap::Args)]
pub struct Args {
    /// A dot descends, as in private-networks.NAME.ip or labels.role
    #[arg(value_parser = KeyParser)]
    pub(super) key: String,
    /// Print this if the server has no value for the key
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub(super) default: Option<String>,
    /// Always ask the service, and never fall back on the facts file
    #[arg(long)]
    pub(super) fresh: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let key = Key::parse(&args.key)?;
    let facts =
        engine::facts::find(context, Some(&key), args.fresh, context.deadline(READ_TIMEOUT))?;
    let value = key.look_up(&facts)?;
    match args.default {
        Some(default) if facts::is_missing(value) => output::print(default + "\n"),
        _ if value.is_null() => Err(key.no_value()),
        _ => output::print(facts::to_lines(value)),
    }
}
