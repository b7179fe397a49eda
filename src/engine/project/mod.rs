//! Keys, labels and tokens in the provider's project, and the way to its API.

pub mod key_file;
pub mod keys;
pub mod labels;
pub mod tokens;

use std::time::{Duration, Instant};

use super::Context;
use crate::api::{Client, Cloud};
use crate::error::{Error, Result};

pub const API_TIMEOUT: Duration = Duration::from_secs(30);

/// This machine's cloud, and the part of its API that `agent COMMAND` needs.
pub fn ability<T>(
    context: &Context,
    command: &str,
    of: fn(&Cloud) -> Option<T>,
) -> Result<(&'static Cloud, T)> {
    let provider = context.provider()?;
    Cloud::of(provider).and_then(|cloud| Some((cloud, of(cloud)?))).ok_or_else(|| {
        let able = Cloud::names_where(&|cloud| of(cloud).is_some()).join(" and ");
        Error::usage(format!("`agent {command}` works on {able}, not on {}", provider.name))
    })
}

/// Sends nothing.
pub fn connect(context: &Context, cloud: &Cloud, deadline: Instant) -> Result<Client> {
    cloud.connect(context.settings.api.token_file.as_deref(), deadline)
}
