//! Replacing a token so that its file holds a working one at every instant.
//!
//! The order is: note the intent, create the successor, note it with its secret, try it, put it in
//! the file, revoke the old token, drop the note. A run that finds a note takes up from there.

use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use super::store::{Rotation, Store, digest_of};
use crate::api::upcloud::{self, NewToken, Token, TokenId, Tokens, time};
use crate::api::{Client, Credential, Failure, Outcome};
use crate::error::{Error, Result};

/// How far from our note the API's clock may date a successor whose reply was lost.
const ORPHAN_WINDOW: Duration = Duration::from_secs(15 * 60);

struct Rotator {
    store: Store,
    deadline: Instant,
}

/// The token that the file holds afterwards.
pub fn run(path: &Path, only_within: Option<Duration>, deadline: Instant) -> Result<Token> {
    let rotator = Rotator { store: Store::lock(path, deadline)?, deadline };
    let unfinished = rotator.store.rotation()?;
    let was_begun = unfinished.is_some();
    if let Some(rotation) = unfinished
        && let Some(token) = rotator.resume(rotation)?
    {
        return Ok(token);
    }
    let (token, secret) = rotator.store.load()?;
    let time_left = token.expires_at.duration_since(SystemTime::now()).unwrap_or_default();
    if !was_begun && only_within.is_some_and(|limit| time_left > limit) {
        log::debug!("token {} is not due yet", token.id);
        return Ok(token);
    }
    rotator.store.require_writable()?;
    rotator.finish(rotator.begin(&token, secret)?)
}

impl Rotator {
    fn begin(&self, recorded: &Token, secret: Credential) -> Result<Rotation> {
        let old_digest = digest_of(&secret);
        let mut account = self.account(secret)?;
        let mut old = account.get(&recorded.id).map_err(|failure| explain(failure, recorded))?;
        old.allowed_ip_ranges = old.allowed_ip_ranges.or(recorded.allowed_ip_ranges.clone());
        let new = successor_of(&old)?;
        let all = account.list(None, Some(false))?.into_iter();
        let namesakes = all.filter(|token| token.name == old.name).map(|token| token.id).collect();
        let started_at = SystemTime::now();
        let mut rotation = Rotation { old, old_digest, started_at, namesakes, successor: None };
        self.store.record_rotation(&rotation)?;
        match account.create(&new) {
            Ok(successor) => rotation.successor = Some(successor),
            Err(failure) if failure.outcome == Outcome::Unknown => {
                return Err(failure.and("The old token stands; rotate again to clear up").into());
            }
            Err(failure) => return self.store.forget_rotation().and(Err(failure.into())),
        }
        self.store.record_rotation(&rotation)?;
        Ok(rotation)
    }

    /// `None` if the rotation must start afresh.
    fn resume(&self, rotation: Rotation) -> Result<Option<Token>> {
        let in_file = self.store.secret()?;
        let digest = digest_of(&in_file);
        let was_replaced = digest != rotation.old_digest;
        match &rotation.successor {
            Some((_, secret)) if !was_replaced || digest == digest_of(secret) => {
                return self.finish(rotation).map(Some);
            }
            Some((successor, _)) => revoke(&mut self.account(in_file)?, &successor.id)?,
            None => revoke_orphan(&mut self.account(in_file)?, &rotation)?,
        }
        self.store.forget_rotation().map(|()| None)
    }

    fn finish(&self, rotation: Rotation) -> Result<Token> {
        let Rotation { old, old_digest, successor, .. } = rotation;
        let (token, secret) = successor.ok_or_else(|| Error::failed("there is no successor"))?;
        let mut account = self.account(secret.clone())?;
        if let Err(failure) = account.get(&token.id) {
            let in_file = self.store.secret()?;
            // Once in the file the successor is never given up: the old secret is gone.
            if failure.is_denied() && digest_of(&in_file) == old_digest {
                self.store.save(&old, &in_file)?;
                revoke(&mut self.account(in_file)?, &token.id)?;
                self.store.forget_rotation()?;
                return Err(failure.and("It was revoked, and the old token stands").into());
            }
            return Err(failure.and("Rotate again to finish").into());
        }
        self.store.save(&token, &secret)?;
        revoke(&mut account, &old.id).map_err(|failure| {
            failure.and("The new token is in place; rotate again to revoke the old one")
        })?;
        self.store.forget_rotation()?;
        log::info!("token {} has replaced {}", token.id, old.id);
        Ok(token)
    }

    fn account(&self, secret: Credential) -> Result<Tokens> {
        Client::new(&upcloud::SERVICE, secret, self.deadline).map(Tokens)
    }
}

fn successor_of(old: &Token) -> Result<NewToken> {
    let problem = match NewToken::succeeding(old) {
        _ if old.gui => "is a login session of the control panel",
        _ if !old.can_create_tokens => "may not create tokens",
        None => "has no known IP ranges, so a successor might get wider ones",
        Some(new) => return Ok(new),
    };
    Err(Error::failed(format!(
        "token {} {problem}; replace it with `agent token create --can-create-tokens --out FILE`",
        old.id
    )))
}

fn explain(failure: Failure, token: &Token) -> Failure {
    if failure.is_denied() && token.expires_at <= SystemTime::now() {
        let end = time::format_seconds(token.expires_at);
        failure.and(&format!("It expired at {end}; make a new one with `agent token create`"))
    } else {
        failure
    }
}

fn revoke(account: &mut Tokens, id: &TokenId) -> Result<(), Failure> {
    account.revoke(id).or_else(|failure| if failure.is_not_found() { Ok(()) } else { Err(failure) })
}

/// Revokes a successor whose secret never arrived. Other servers may rotate tokens of the same name
/// at the same time, but theirs are used before they are relied on.
fn revoke_orphan(account: &mut Tokens, rotation: &Rotation) -> Result<(), Failure> {
    let Rotation { old, started_at, namesakes, .. } = rotation;
    let mut found = account.list(None, Some(false))?;
    found.retain(|token| {
        let apart = token.created_at.duration_since(*started_at).unwrap_or_else(|e| e.duration());
        token.name == old.name
            && token.last_used_at.is_none()
            && token.id != old.id
            && !namesakes.contains(&token.id)
            && token.allowed_ip_ranges == old.allowed_ip_ranges
            && apart < ORPHAN_WINDOW
    });
    match found.as_slice() {
        [] => Ok(()),
        [orphan] => {
            log::info!("revoking token {}, whose secret was lost on the way", orphan.id);
            revoke(account, &orphan.id)
        }
        several => {
            let ids = crate::text::join(several.iter().map(|token| &token.id), ", ");
            log::warn!("one of these tokens may be a lost successor; revoke it by hand: {ids}");
            Ok(())
        }
    }
}
