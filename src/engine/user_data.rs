//! Checking user data.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::{Context, READ_TIMEOUT};
use crate::error::{Error, Result};
use crate::provider::{self, Provider};
use crate::user_data::limits::MAX_BYTES;
use crate::user_data::{self, Cloud, UserData};

/// A file, or standard input for `-`. It is read only as far as it takes to see it is too large.
pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    let (source, title): (io::Result<Box<dyn Read>>, _) = if path == Path::new("-") {
        (Ok(Box::new(io::stdin())), "standard input".to_owned())
    } else {
        (File::open(path).map(|file| Box::new(file) as _), path.display().to_string())
    };
    let mut bytes = Vec::new();
    source
        .and_then(|source| source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::usage(format!("cannot read {title}: {error}")))?;
    Ok(bytes)
}

/// For the cloud that is named or detected, or else for all.
pub fn check_file(path: &Path, context: &Context) -> Result<UserData> {
    let clouds = context.provider().map_or(provider::ALL.to_vec(), |provider| vec![provider]);
    let clouds: Vec<_> = clouds.into_iter().map(cloud).collect();
    Ok(user_data::read_for(&read_file(path)?, &clouds))
}

pub fn check_own(context: &Context) -> Result<UserData> {
    let bytes = context.reader()?.user_data(context.deadline(READ_TIMEOUT))?;
    Ok(user_data::read_for(&bytes, &[cloud(context.provider()?)]))
}

fn cloud(provider: &Provider) -> Cloud {
    Cloud {
        name: provider.name,
        max_bytes: provider.user_data_limit,
        decodes_base64: provider.user_data_may_be_base64,
    }
}
