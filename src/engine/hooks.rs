//! Running the hooks after the facts, or the peers in /etc/hosts, have changed.

use std::time::Duration;

use crate::facts::{Facts, variables};
use crate::host::hooks;
use crate::store::{self, hooked_facts, lock, peer_hosts};

/// What the hooks have yet to hear of.
struct News {
    facts: Facts,
    changed: Vec<&'static str>,
    peers: Option<Vec<u8>>,
}

/// Runs the hooks until they have seen the current facts. If another run is at it, that one will.
pub fn run(limit: Duration) {
    while due().is_some() {
        let Ok(Some(_lock)) = lock::HOOKS.try_take() else { return };
        let Some(News { facts, changed, peers }) = due() else { return };
        let mut environment = variables::list(&facts);
        environment.push(("METADATA_CHANGED".to_owned(), changed.join(" ")));
        hooks::run_all(&environment, limit);
        let noted = peers.map_or(Ok(()), |peers| peer_hosts::store_hooked(&peers));
        if hooked_facts::store(&facts).and(noted).is_err() {
            return;
        }
    }
}

fn due() -> Option<News> {
    let peers = peer_hosts::unhooked();
    if peers.is_none() && hooked_facts::are_current() {
        return None;
    }
    let facts = store::facts::load()?;
    let mut changed = facts.changed_since(hooked_facts::load().as_ref());
    changed.extend(peers.is_some().then_some("peers"));
    (!changed.is_empty()).then_some(News { facts, changed, peers })
}
