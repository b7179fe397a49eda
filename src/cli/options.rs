//! The options that every command takes, joined with the variables and the settings.

use std::path::PathBuf;
use std::time::Instant;

use clap::ArgAction;

use crate::config::{self, Endpoint, Files, Settings, parse_duration};
use crate::engine::Context;
use crate::error::{Error, Result};
use crate::provider::Provider;

// The values are text here, so that an option and its variable go through the same check.
#[derive(Clone, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Options for every command", next_display_order = 100)]
pub struct Options {
    /// hetzner, digitalocean or upcloud [default: what DMI says] [env: METADATA_AGENT_PROVIDER]
    #[arg(long, global = true, value_name = "NAME")]
    provider: Option<String>,
    /// The metadata service [default: http://169.254.169.254] [env: METADATA_AGENT_ENDPOINT]
    #[arg(long, global = true, value_name = "URL")]
    endpoint: Option<String>,
    /// Read a snapshot, not the service
    #[arg(long, global = true, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    from: Option<PathBuf>,
    /// The settings [default: /etc/metadata-agent/config.toml] [env: METADATA_AGENT_CONFIG]
    #[arg(long, global = true, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    config: Option<PathBuf>,
    /// Time for all retries, such as 500ms, 30s or 2m [env: METADATA_AGENT_TIMEOUT]
    #[arg(long, global = true, value_name = "DURATION")]
    timeout: Option<String>,
    /// Say more on standard error
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
    /// Say only errors on standard error
    #[arg(short, long, global = true, action = ArgAction::Count)]
    quiet: u8,
}

impl Options {
    pub fn verbosity(&self) -> i16 {
        i16::from(self.verbose) - i16::from(self.quiet)
    }

    pub fn settings_files(&self) -> Result<Files> {
        let chosen = self.config.clone().or_else(|| variable("CONFIG").map(PathBuf::from));
        config::read_files(chosen.as_deref())
    }

    pub fn context(&self, files: &Files) -> Result<Context> {
        let started = Instant::now();
        let mut settings = Settings::parse(files)?;
        settings.provider =
            choose("provider", &self.provider, Provider::named)?.or(settings.provider);
        settings.endpoint =
            choose("endpoint", &self.endpoint, Endpoint::parse)?.or(settings.endpoint);
        let timeout = choose("timeout", &self.timeout, parse_duration)?;
        Ok(Context {
            settings,
            snapshot: self.from.clone(),
            names_provider: self.provider.is_some(),
            names_endpoint: self.endpoint.is_some(),
            timeout,
            started,
        })
    }
}

/// An empty variable counts as unset.
fn variable(suffix: &str) -> Option<std::ffi::OsString> {
    std::env::var_os(format!("METADATA_AGENT_{suffix}")).filter(|value| !value.is_empty())
}

fn choose<T>(
    name: &str,
    option: &Option<String>,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>> {
    let suffix = name.to_ascii_uppercase();
    let (text, origin) = match (option, variable(&suffix)) {
        (Some(text), _) => (text.clone(), format!("--{name}")),
        (None, Some(value)) => {
            (value.to_string_lossy().into_owned(), format!("METADATA_AGENT_{suffix}"))
        }
        (None, None) => return Ok(None),
    };
    parse(text.trim()).map(Some).map_err(|problem| Error::usage(format!("{origin}: {problem}")))
}
