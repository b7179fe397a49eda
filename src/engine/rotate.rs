//! Replacing a token so that its file holds a working one at every instant.
//!
//! The order is: note the intent, create the successor, note it with its secret, try it, put it in
//! the file, revoke the old token, drop the note. A run that finds a note takes up from there.

use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use super::Context;
use super::project::API_TIMEOUT;
use super::project::tokens::{AccountTokens, load, save};
use crate::api::tokens::{NewToken, Token, TokenId, time};
use crate::api::{Credential, Failure, Outcome};
use crate::error::{Error, Result};
use crate::store::token::{self, TokenFiles, digest_of};

/// How far from our note the API's clock may date a successor whose reply was lost.
const ORPHAN_WINDOW: Duration = Duration::from_secs(15 * 60);

type Rotation = token::Rotation<Token>;

struct Rotator {
    files: TokenFiles,
    deadline: Instant,
}

/// The token that the file holds afterwards.
pub fn run(context: &Context, path: &Path, only_within: Option<Duration>) -> Result<Token> {
    let deadline = context.deadline(API_TIMEOUT);
    let rotator = Rotator { files: TokenFiles::lock(path, deadline)?, deadline };
    let unfinished = rotator.files.rotation()?;
    let was_begun = unfinished.is_some();
    if let Some(rotation) = unfinished
        && let Some(token) = rotator.resume(rotation)?
    {
        return Ok(token);
    }
    let (token, secret) = load(&rotator.files)?;
    let time_left = token.expires_at.duration_since(SystemTime::now()).unwrap_or_default();
    if !was_begun && only_within.is_some_and(|limit| time_left > limit) {
        crate::logging::debug!("token {} is not due yet", token.id);
        return Ok(token);
    }
    rotator.files.require_writable()?;
    rotator.finish(rotator.begin(&token, secret)?)
}

impl Rotator {
    fn begin(&self, recorded: &Token, secret: Credential) -> Result<Rotation> {
        let old_digest = digest_of(secret.expose());
        let mut account = self.account(secret)?;
        let mut old = account.get(&recorded.id).map_err(|failure| explain(failure, recorded))?;
        old.allowed_ip_ranges = old.allowed_ip_ranges.or(recorded.allowed_ip_ranges.clone());
        let new = successor_of(&old)?;
        let all = account.list(None, Some(false))?.into_iter();
        let namesakes =
            all.filter(|token| token.name == old.name).map(|token| token.id.to_string()).collect();
        let started_at = SystemTime::now();
        let mut rotation = Rotation { old, old_digest, started_at, namesakes, successor: None };
        self.files.record_rotation(&rotation, Token::to_json)?;
        match account.issue(&new) {
            Ok((token, secret)) => rotation.successor = Some((token, secret.expose().to_owned())),
            Err(failure) if failure.outcome == Outcome::Unknown => {
                return Err(failure.and("The old token stands; rotate again to clear up").into());
            }
            Err(failure) => return self.files.forget_rotation().and(Err(failure.into())),
        }
        self.files.record_rotation(&rotation, Token::to_json)?;
        Ok(rotation)
    }

    /// `None` if the rotation must start afresh.
    fn resume(&self, rotation: Rotation) -> Result<Option<Token>> {
        let in_file = self.secret()?;
        let digest = digest_of(in_file.expose());
        let was_replaced = digest != rotation.old_digest;
        match &rotation.successor {
            Some((_, secret)) if !was_replaced || digest == digest_of(secret) => {
                return self.finish(rotation).map(Some);
            }
            Some((successor, _)) => revoke(&mut self.account(in_file)?, &successor.id)?,
            None => revoke_orphan(&mut self.account(in_file)?, &rotation)?,
        }
        self.files.forget_rotation().map(|()| None)
    }

    fn finish(&self, rotation: Rotation) -> Result<Token> {
        let Rotation { old, old_digest, successor, .. } = rotation;
        let (token, secret) = successor.ok_or_else(|| Error::failed("there is no successor"))?;
        let secret = Credential::bearer(&secret, "the new token".to_owned())?;
        let mut account = self.account(secret.clone())?;
        if let Err(failure) = account.get(&token.id) {
            let in_file = self.secret()?;
            // Once in the file the successor is never given up: the old secret is gone.
            if failure.is_denied() && digest_of(in_file.expose()) == old_digest {
                save(&self.files, &old, &in_file)?;
                revoke(&mut self.account(in_file)?, &token.id)?;
                self.files.forget_rotation()?;
                return Err(failure.and("It was revoked, and the old token stands").into());
            }
            return Err(failure.and("Rotate again to finish").into());
        }
        save(&self.files, &token, &secret)?;
        revoke(&mut account, &old.id).map_err(|failure| {
            failure.and("The new token is in place; rotate again to revoke the old one")
        })?;
        self.files.forget_rotation()?;
        log::info!("token {} has replaced {}", token.id, old.id);
        Ok(token)
    }

    fn secret(&self) -> Result<Credential> {
        Credential::from_file(self.files.secret_path())
    }

    fn account(&self, secret: Credential) -> Result<AccountTokens> {
        AccountTokens::opened_by(secret, self.deadline)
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

fn revoke(account: &mut AccountTokens, id: &TokenId) -> Result<(), Failure> {
    account.revoke(id).or_else(|failure| if failure.is_not_found() { Ok(()) } else { Err(failure) })
}

/// Revokes a successor whose secret never arrived. Other servers may rotate tokens of the same name
/// at the same time, but theirs are used before they are relied on.
fn revoke_orphan(account: &mut AccountTokens, rotation: &Rotation) -> Result<(), Failure> {
    let Rotation { old, started_at, namesakes, .. } = rotation;
    let mut found = account.list(None, Some(false))?;
    found.retain(|token| {
        let apart = token.created_at.duration_since(*started_at).unwrap_or_else(|e| e.duration());
        token.name == old.name
            && token.last_used_at.is_none()
            && token.id != old.id
            && !namesakes.contains(&token.id.to_string())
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
