//! The facts under /run, and the hooks that follow their changes.

use std::time::Duration;
use std::{fs, io};

use crate::facts::{Facts, variables};
use crate::host::{hooks, runtime};
use crate::instance::Instance;

const JSON: &str = "facts.json";
const ENV: &str = "facts.env";
/// The facts for which the hooks last ran to their end.
const HOOKED: &str = "hooked-facts.json";
const HOOK_LOCK: &str = "hooks.lock";

/// While the file is younger, `get` and `facts` do not ask the service.
pub const FRESH_FOR: Duration = Duration::from_secs(60);

pub fn read() -> Option<Facts> {
    read_named(JSON)
}

pub fn age() -> Option<Duration> {
    runtime::age(JSON)
}

fn read_named(name: &str) -> Option<Facts> {
    Facts::parse(&fs::read(runtime::path(name)).ok()?)
}

/// The file's age is that of the metadata; without `age`, it stays. Returns whether a fact changed.
pub(super) fn publish(
    mut facts: Facts,
    instance: &Instance,
    age: Option<Duration>,
) -> io::Result<bool> {
    let earlier = read();
    earlier.iter().for_each(|earlier| facts.mend(instance, earlier));
    let has_changed = !facts.changed_since(earlier.as_ref()).is_empty();
    let facts = earlier.filter(|_| !has_changed).unwrap_or(facts);
    // Facts that are partly old, or incomplete, must not pass for fresh.
    let age = age.filter(|_| instance.require_valid(|_| true).is_ok());
    let age_to_set = age.or_else(|| has_changed.then(|| self::age().unwrap_or(FRESH_FOR)));

    runtime::write(ENV, variables::to_env(&facts).as_bytes())?;
    if has_changed {
        runtime::write(JSON, facts.to_json().as_bytes())?;
    }
    age_to_set.map_or(Ok(()), |age| runtime::set_age(JSON, age))?;
    Ok(has_changed)
}

/// Runs the hooks until they have seen the current facts. If another run is at it, that one will.
pub fn run_hooks(limit: Duration) {
    while due().is_some() {
        let Ok(Some(_lock)) = runtime::try_lock(HOOK_LOCK) else { return };
        let Some((facts, changed)) = due() else { return };
        let mut environment = variables::list(&facts);
        environment.push(("METADATA_CHANGED".to_owned(), changed.join(" ")));
        hooks::run_all(&environment, limit);
        if runtime::write(HOOKED, facts.to_json().as_bytes()).is_err() {
            return;
        }
    }
}

fn due() -> Option<(Facts, Vec<&'static str>)> {
    let facts = read()?;
    let changed = facts.changed_since(read_named(HOOKED).as_ref());
    (!changed.is_empty()).then_some((facts, changed))
}
