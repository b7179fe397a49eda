//! What the steps `identity` and `volumes` remember until the next boot.

use std::io;

use super::lock::Lock;
use super::{File, RUN};

const VOLUMES: File = File::public(RUN, "volumes.json");
const VOLUMES_LOCK: File = File::private(RUN, "volumes.lock");
const FRESH_HOST_KEYS: File = File::public(RUN, "host-keys-are-fresh");

/// Of whoever mounts volumes.
pub const MOUNTING: Lock = Lock(VOLUMES_LOCK);

/// The attachments that have been seen in use.
pub fn used_volumes() -> Vec<String> {
    VOLUMES.load().unwrap_or_default()
}

pub fn store_used_volumes(attachments: &Vec<String>) -> Result<(), String> {
    VOLUMES.store(attachments).map_err(|error| VOLUMES.cannot_write(&error))
}

/// The host keys were made in this boot, before the instance was known to be new.
pub fn has_fresh_host_keys() -> bool {
    FRESH_HOST_KEYS.exists()
}

pub fn set_fresh_host_keys(are_fresh: bool) -> io::Result<()> {
    if are_fresh { FRESH_HOST_KEYS.write(b"") } else { FRESH_HOST_KEYS.remove() }
}
