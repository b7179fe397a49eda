use std::time::Instant;

use super::{Context, output};
use crate::engine::READ_TIMEOUT;
use crate::error::Result;
use crate::facts::{afterburn, prometheus, variables};
use crate::provider::Provider;
use crate::store;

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
    let facts = || crate::engine::facts::facts(context, None, args.fresh, deadline);
    output::print(match args.format {
        Format::Json => facts()?.to_json(),
        Format::Yaml => crate::text::yaml::to_string(facts()?.value()),
        Format::Shell => variables::to_shell(&facts()?),
        Format::Env => variables::to_env(&facts()?),
        Format::Prometheus => prometheus::to_text(&facts()?),
        Format::Afterburn => afterburn_text(context, args.fresh, deadline)?,
    })
}

/// Afterburn numbers addresses in the document's order and knows anchors, which the facts do not show.
fn afterburn_text(context: &Context, fresh: bool, deadline: Instant) -> Result<String> {
    let stored = || {
        let provider =
            Provider::named(crate::engine::facts::stored(context)?.value()["provider"].as_str()?)
                .ok()?;
        Some((provider, store::metadata::load(provider)?.instance))
    };
    let (provider, instance) =
        crate::engine::facts::or_stored(if fresh { None } else { stored() }, || {
            let instance = context.instance(deadline)?;
            instance.require_valid(|_| true)?;
            Ok((context.provider()?, instance))
        })?;
    Ok(afterburn::to_text(provider.name, &(provider.afterburn)(&instance)))
}
