//! The facts for scripts, as JSON and as variables. The JSON file is as old as the metadata in it.

use std::io;
use std::time::Duration;

use super::{FACTS, FACTS_ENV};
use crate::facts::{Facts, variables};
use crate::instance::Instance;

/// While the file is younger, `get` and `facts` do not ask the service.
const FRESH_FOR: Duration = Duration::from_secs(60);

pub fn load() -> Option<Facts> {
    Facts::parse(&FACTS.read()?)
}

pub fn age() -> Option<Duration> {
    FACTS.age()
}

pub fn is_fresh() -> bool {
    age().is_some_and(|age| age < FRESH_FOR)
}

/// Without `age`, the file keeps the one it has. Returns whether a fact changed.
pub fn store(mut facts: Facts, instance: &Instance, age: Option<Duration>) -> io::Result<bool> {
    let earlier = load();
    earlier.iter().for_each(|earlier| facts.mend(instance, earlier));
    let has_changed = !facts.changed_since(earlier.as_ref()).is_empty();
    let facts = earlier.filter(|_| !has_changed).unwrap_or(facts);
    let age_to_set = age.or_else(|| has_changed.then(|| self::age().unwrap_or(FRESH_FOR)));
    FACTS_ENV.write(variables::to_env(&facts).as_bytes())?;
    if has_changed {
        FACTS.write(facts.to_json().as_bytes())?;
    }
    age_to_set.map_or(Ok(()), |age| FACTS.set_age(age))?;
    Ok(has_changed)
}
