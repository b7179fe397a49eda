use super::{Context, output};
use crate::engine::READ_TIMEOUT;
use crate::error::Result;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, context: &dyn Fn() -> Result<Context>) -> Result<()> {
    let context = context()?;
    output::print_bytes(&context.reader()?.user_data(context.deadline(READ_TIMEOUT))?)
}
