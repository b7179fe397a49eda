use super::output::TextOrJson;
use super::{Context, changes};
use crate::engine::once;
use crate::error::{Error, Exit, Result};
use crate::plan::Step;

#[derive(PartialEq, clap::Args)]
pub struct Args {
    /// Do only these steps
    #[arg(long, value_enum, value_delimiter = ',', value_name = "STEP")]
    only: Vec<Step>,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

impl Args {
    pub const PLAIN: Self = Self { only: Vec::new(), format: TextOrJson::Text };
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let mut printed = Ok(());
    let plan = once::apply(context, Step::chosen(&args.only), &mut |plan| {
        printed = changes::print(plan, args.format);
    })?;
    if plan.has_failed() { Err(Error::silent(Exit::Failed)) } else { printed }
}
