//! Joining what the provider's API says, and the latest moves, with the metadata.

use std::time::{Duration, Instant};

use super::account::Account;
use super::lock;
use crate::api::servers::Labels;
use crate::config::Settings;
use crate::error::{Error, Result};
use crate::host::clock;
use crate::instance::{Claim, Extras, Instance};
use crate::plan::Plan;
use crate::provider::Provider;
use crate::store::api_answer::ApiAnswer;

/// The longest that a claim overrules the metadata.
const CLAIM_LIFETIME: Duration = Duration::from_secs(60);
/// How long a command that has other work waits for each of the API's answers.
const PATIENCE: Duration = Duration::from_secs(2);

/// The API's answer, and the uptime at which it was asked.
pub struct Answer {
    pub extras: Extras,
    pub asked_at: Duration,
}

fn move_floating(extras: &mut Extras, claim: &Claim) {
    if claim.is_known_only_to_api() {
        let held = extras.floating_ips.get_or_insert_default();
        held.retain(|ip| *ip != claim.address);
        held.extend(claim.held.then_some(claim.address));
    }
}

/// The account, if there is a token. One that cannot be used must not stop the rest of the work.
pub fn open_account(provider: &'static Provider, settings: &Settings) -> Option<Account> {
    Account::open(provider, settings).inspect_err(warn).ok().flatten()
}

/// As [`open_account`], for a command that has no use for the account's keys or the peers.
pub fn open_for_facts(provider: &'static Provider, settings: &Settings) -> Option<Account> {
    let mut settings = settings.clone();
    (settings.ssh.from_api, settings.peer_hosts) = (false, None);
    open_account(provider, &settings)
}

/// Asks the API briefly. What it could not tell is left unknown, with a warning.
pub fn ask(account: &mut Account, instance: &Instance, deadline: Instant) -> Answer {
    let asked_at = clock::uptime();
    let (extras, outcome) = account.fetch_while_answered(instance, deadline, Some(PATIENCE));
    outcome.inspect_err(warn).ok();
    Answer { extras, asked_at }
}

fn warn(error: &Error) {
    log::warn!("going on without the provider's API: {error}");
}

pub fn stored(instance_id: &str) -> Extras {
    ApiAnswer::load(instance_id).extras
}

/// Returns whether the answer was news.
pub fn store(instance_id: &str, mut answer: Answer, deadline: Instant) -> Result<bool> {
    let _lock = lock(deadline, &mut Plan::default())?;
    let mut stored = ApiAnswer::load(instance_id);
    let earlier = std::mem::take(&mut stored.extras);
    let saved = ApiAnswer::load_copy(instance_id).unwrap_or_default();
    if stored.labels_set_at.is_some_and(|set_at| Duration::from_millis(set_at) >= answer.asked_at) {
        answer.extras.labels = None;
    }
    stored.extras = answer.extras.or(earlier.clone()).or(saved);
    for (claim, made_at) in stored.claims.clone() {
        if Duration::from_millis(made_at) >= answer.asked_at {
            move_floating(&mut stored.extras, &claim);
        }
    }
    let is_news = stored.extras != earlier;
    if is_news {
        stored.store()?;
        stored.store_copy();
    }
    Ok(is_news)
}

pub fn record_claim(instance_id: &str, claim: Claim, deadline: Instant) -> Result<()> {
    let _lock = lock(deadline, &mut Plan::default())?;
    let mut stored = ApiAnswer::load(instance_id);
    let is_floating = claim.is_known_only_to_api();
    move_floating(&mut stored.extras, &claim);
    stored.claims.retain(|(earlier, _)| earlier.address != claim.address);
    stored.claims.push((claim, clock::uptime().as_millis() as u64));
    stored.store()?;
    if is_floating {
        stored.store_copy();
    }
    Ok(())
}

pub fn record_labels(instance_id: &str, labels: Labels, deadline: Instant) -> Result<()> {
    let _lock = lock(deadline, &mut Plan::default())?;
    let mut stored = ApiAnswer::load(instance_id);
    // Or the copy on disk would lose the floating IPs that only it knows, early in a boot.
    let known = std::mem::take(&mut stored.extras)
        .or(ApiAnswer::load_copy(instance_id).unwrap_or_default());
    stored.extras = Extras { labels: Some(labels), ..known };
    stored.labels_set_at = Some(clock::uptime().as_millis() as u64);
    stored.store()?;
    stored.store_copy();
    Ok(())
}

/// Adds what is stored to `instance`. A claim ends once the metadata agrees with it, so that a later
/// move by another server is followed at once; noting that needs the lock.
pub fn merge_stored(instance: &mut Instance, settings: &Settings, holds_lock: bool) {
    merge(instance, settings, Extras::default(), holds_lock);
}

/// As [`merge_stored`], with a newer answer that is not stored.
pub fn merge(instance: &mut Instance, settings: &Settings, newer: Extras, holds_lock: bool) {
    let mut stored = ApiAnswer::load(&instance.id);
    let mut extras = newer.or(stored.extras.clone());
    // Keys that another selector picked were not meant to log in under these settings.
    extras.ssh_keys.take_if(|picked| Some(&picked.selector) != settings.ssh.selector.as_ref());
    extras.peers.take_if(|picked| Some(&picked.selector) != settings.peer_hosts.as_ref());
    instance.add_extras(&extras);
    let count = stored.claims.len();
    stored.claims.retain(|(claim, made_at)| {
        let age = clock::uptime().saturating_sub(Duration::from_millis(*made_at));
        age < CLAIM_LIFETIME && instance.follow_move(claim)
    });
    if holds_lock && stored.claims.len() < count {
        stored.store().ok();
    }
}
