use super::{Context, output};
use crate::engine::{self, READ_TIMEOUT};
use crate::error::Result;
use crate::facts::{prometheus, variables};

#[derive(clap::Args)]
pub struct Args {
    /// The form of the output
    #[arg(long, value_enum, default_value = "json", value_name = "F")]
    format: Format,
    /// Always ask the service, and never fall back on the facts file
    #[arg(long)]
    fresh: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Json,
    Yaml,
    /// For eval and `.`
    Shell,
    /// For systemd's EnvironmentFile=
    Env,
    /// For node_exporter's textfile collector
    Prometheus,
    /// The variables that afterburn sets
    Afterburn,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let deadline = context.deadline(READ_TIMEOUT);
    let facts = || engine::facts::find(context, None, args.fresh, deadline);
    output::print(match args.format {
        Format::Json => facts()?.to_json(),
        Format::Yaml => crate::text::yaml::to_string(facts()?.value()),
        Format::Shell => variables::to_shell(&facts()?),
        Format::Env => variables::to_env(&facts()?),
        Format::Prometheus => prometheus::to_text(&facts()?),
        Format::Afterburn => engine::facts::for_afterburn(context, args.fresh, deadline)?,
    })
}
