use super::output::TextOrJson;
use super::{Context, changes};
use crate::engine::preview;
use crate::error::{Error, Exit, Result};
use crate::plan::Step;

#[derive(clap::Args)]
pub struct Args {
    /// Exit with 5 if the server differs from its metadata
    #[arg(long)]
    check: bool,
    /// Show only these steps
    #[arg(long, value_enum, value_delimiter = ',', value_name = "STEP")]
    only: Vec<Step>,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let plan = preview::run(context, Step::chosen(&args.only))?;
    changes::print(&plan, args.format)?;

    if args.check && plan.differs() { Err(Error::silent(Exit::Differs)) } else { Ok(()) }
}
