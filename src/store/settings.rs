//! A copy of the last good settings, for a boot with a mistake in them.

use super::SETTINGS_COPY;
use crate::config::Files;

pub fn load() -> Option<Files> {
    SETTINGS_COPY.load_copy()
}

pub fn store(files: &Files) {
    SETTINGS_COPY.store_copy(files);
}
