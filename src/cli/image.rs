use super::Context;
use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Context) -> Result<()> {
    Err(Error::usage("this version cannot do that yet"))
}
