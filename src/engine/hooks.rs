//! Running the hooks after the facts have changed.

use std::time::Duration;

use crate::facts::{Facts, variables};
use crate::host::hooks;
use crate::store::{self, hooked_facts, lock};

/// Runs the hooks until they have seen the current facts. If another run is at it, that one will.
pub fn run(limit: Duration) {
    while due().is_some() {
        let Ok(Some(_lock)) = lock::HOOKS.try_take() else { return };
        let Some((facts, changed)) = due() else { return };
        let mut environment = variables::list(&facts);
        environment.push(("METADATA_CHANGED".to_owned(), changed.join(" ")));
        hooks::run_all(&environment, limit);
        if hooked_facts::store(&facts).is_err() {
            return;
        }
    }
}

fn due() -> Option<(Facts, Vec<&'static str>)> {
    let facts = store::facts::load()?;
    let changed = facts.changed_since(hooked_facts::load().as_ref());
    (!changed.is_empty()).then_some((facts, changed))
}
