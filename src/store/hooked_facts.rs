//! The facts for which the hooks last ran to their end.

use std::io;

use super::HOOKED_FACTS;
use crate::facts::Facts;

pub fn load() -> Option<Facts> {
    Facts::parse(&HOOKED_FACTS.read()?)
}

pub fn store(facts: &Facts) -> io::Result<()> {
    HOOKED_FACTS.write(facts.to_json().as_bytes())
}
