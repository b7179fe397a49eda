//! The last valid metadata, without its secrets. It outlasts a restart of the unit
//! during an outage, and keeps a run with an older answer from undoing a run with a newer one.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{METADATA, METADATA_DIGEST};
use crate::fetch::{Documents, Fetched};
use crate::host::clock;
use crate::provider::Provider;

#[derive(Serialize, Deserialize)]
struct Stored {
    provider: String,
    bodies: Vec<Option<String>>,
    /// The uptime, in microseconds, at which these bodies were first asked for.
    since: u64,
}

pub fn load(provider: &'static Provider) -> Option<Fetched> {
    restore(METADATA.load()?, provider)
}

/// Stores `fetched` if it is news, or replaces it with what is stored if that is newer. Needs the lock.
pub fn exchange(fetched: &mut Fetched) {
    let provider = fetched.documents.provider;
    let stored = METADATA.load::<Stored>().filter(|stored| stored.provider == provider.name);
    let since = stored.as_ref().map(|stored| Duration::from_micros(stored.since));
    if since.is_some_and(|since| fetched.asked_at < since && since <= clock::uptime()) {
        if let Some(newer) = stored.and_then(|stored| restore(stored, provider)) {
            *fetched = Fetched { is_fresh: fetched.is_fresh, ..newer };
        }
    } else if fetched.is_fresh
        && let Err(error) = store(fetched, stored.map(|stored| stored.bodies))
    {
        crate::logging::debug!("cannot keep the metadata: {error}");
    }
}

fn store(fetched: &Fetched, stored: Option<Vec<Option<String>>>) -> io::Result<()> {
    // To take the secrets out costs more than all else in a run that has nothing to do.
    let digest_of = |redacted: &[Option<String>]| {
        let hasher = BuildHasherDefault::<DefaultHasher>::new();
        let all = (env!("CARGO_PKG_VERSION"), &fetched.documents.bodies, redacted);
        hasher.hash_one(all).to_string().into_bytes()
    };
    if stored.as_ref().is_some_and(|stored| METADATA_DIGEST.read() == Some(digest_of(stored))) {
        return Ok(());
    }
    let bodies = fetched.documents.redacted().map_err(io::Error::other)?;
    let digest = digest_of(&bodies);
    if stored.as_ref() != Some(&bodies) {
        let provider = fetched.documents.provider.name.to_owned();
        METADATA.store(&Stored { provider, bodies, since: fetched.asked_at.as_micros() as u64 })?;
    }
    METADATA_DIGEST.write(&digest)
}

fn restore(stored: Stored, provider: &'static Provider) -> Option<Fetched> {
    let bodies: Vec<_> =
        stored.bodies.into_iter().map(|body| body.map(String::into_bytes)).collect();
    let instance = (provider.parse)(&bodies).ok().filter(|_| stored.provider == provider.name)?;
    let asked_at = Duration::from_micros(stored.since);
    Some(Fetched { documents: Documents { provider, bodies }, instance, asked_at, is_fresh: false })
}
