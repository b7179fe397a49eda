use super::key::KeyParser;
use super::{Context, output};
use crate::engine::wait;
use crate::error::Result;

#[derive(clap::Args)]
pub struct Args {
    /// A key as for `get`, such as private-ipv4 or private-networks.NAME.alias-ips
    #[arg(value_parser = KeyParser, hide_possible_values = true)]
    key: String,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    output::print(wait::for_value(context, &args.key)?)
}
