//! Managing the account's API tokens, from anywhere.

use std::path::Path;
use std::time::Instant;

use super::{API_TIMEOUT, connect};
use crate::api::order::Order;
use crate::api::tokens::{NewToken, Token, TokenId, Tokens};
use crate::api::{CLOUDS, Client, Cloud, Credential, Failure, Outcome};
use crate::engine::Context;
use crate::error::{Error, Result};
use crate::store::token::TokenFiles;

/// The tokens of the account that one credential opens.
pub struct AccountTokens {
    client: Client,
    api: &'static dyn Tokens,
    deadline: Instant,
}

impl AccountTokens {
    pub fn of(context: &Context) -> Result<Self> {
        let ((cloud, api), deadline) = (token_api()?, context.deadline(API_TIMEOUT));
        Ok(Self { client: connect(context, cloud, deadline)?, api, deadline })
    }

    pub fn opened_by(secret: Credential, deadline: Instant) -> Result<Self> {
        let (cloud, api) = token_api()?;
        Ok(Self { client: Client::new(cloud.service, secret, deadline)?, api, deadline })
    }

    pub fn get(&mut self, id: &TokenId) -> Result<Token, Failure> {
        self.api.get(&mut self.client, id)
    }

    pub fn list(
        &mut self,
        order: Option<&Order>,
        gui: Option<bool>,
    ) -> Result<Vec<Token>, Failure> {
        self.api.list(&mut self.client, order, gui)
    }

    pub fn revoke(&mut self, id: &TokenId) -> Result<(), Failure> {
        self.api.revoke(&mut self.client, id)
    }

    pub fn issue(&mut self, new: &NewToken) -> Result<(Token, Credential), Failure> {
        self.api.create(&mut self.client, new)
    }

    /// The token, and its secret unless that went to `out`.
    pub fn create(
        &mut self,
        new: &NewToken,
        out: Option<&Path>,
    ) -> Result<(Token, Option<Credential>)> {
        let files = out.map(|path| TokenFiles::lock(path, self.deadline)).transpose()?;
        files.as_ref().map(TokenFiles::require_writable).transpose()?;
        let (token, secret) = self.issue(new).map_err(|failure| match failure.outcome {
            Outcome::Unknown => {
                failure.and("The token may exist all the same; see `agent token list`")
            }
            _ => failure,
        })?;
        let Some(files) = files else { return Ok((token, Some(secret))) };
        let replaced = load(&files);
        if let Err(error) = files.forget_rotation().and_then(|()| save(&files, &token, &secret)) {
            self.client.allow_at_least(API_TIMEOUT / 2);
            let remark = match self.revoke(&token.id) {
                Ok(()) => "The new token was revoked".to_owned(),
                Err(_) => format!("Revoke the new token with `agent token revoke {}`", token.id),
            };
            return Err(Error::failed(format!("{error}. {remark}")));
        }
        if let Ok((old, _)) = replaced {
            log::warn!("the file held token {}, which stays valid until it is revoked", old.id);
        }
        Ok((token, None))
    }
}

/// Only one cloud's API manages tokens, so no provider need be named.
fn token_api() -> Result<(&'static Cloud, &'static dyn Tokens)> {
    let found = CLOUDS.into_iter().find_map(|cloud| Some((cloud, cloud.tokens?)));
    found.ok_or_else(|| Error::usage("no known cloud's API manages tokens"))
}

pub fn load(files: &TokenFiles) -> Result<(Token, Credential)> {
    let secret = Credential::from_file(files.secret_path())?;
    Ok((files.description_of(secret.expose())?, secret))
}

pub fn save(files: &TokenFiles, token: &Token, secret: &Credential) -> Result<()> {
    files.save(token.to_json(), secret.expose())
}
