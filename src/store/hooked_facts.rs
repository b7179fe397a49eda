//! The facts for which the hooks last ran to their end.

use std::io;

use super::{FACTS, HOOKED_FACTS};
use crate::facts::Facts;

pub fn load() -> Option<Facts> {
    Facts::parse(&HOOKED_FACTS.read()?)
}

/// Byte for byte, which spares parsing either file.
pub fn are_current() -> bool {
    HOOKED_FACTS.read() == FACTS.read()
}

pub fn store(facts: &Facts) -> io::Result<()> {
    HOOKED_FACTS.write(facts.to_json().as_bytes())
}
