//! Changes that the API carries out in the background.

use std::time::Duration;

use serde_json::Value;
use ureq::http::Method;

use super::Project;
use super::replies::{Action, ActionError};
use crate::api::addresses::still_running;
use crate::api::client::Body;
use crate::api::{Failure, Outcome};

/// A request that starts an action.
pub struct Step {
    pub path: String,
    pub body: Value,
}

impl Project<'_> {
    /// Carries out the step that `decide` asks for, if any, and waits for its end.
    ///
    /// A step is never simply sent again. After any wait the object may have changed,
    /// so `decide` must read it anew on every call after the first.
    pub(super) fn converge(
        &mut self,
        decide: &mut dyn FnMut(&mut Self) -> Result<Option<Step>, Failure>,
    ) -> Result<(), Failure> {
        let mut round = 0;
        loop {
            round += 1;
            let Some(Step { path, body }) = decide(self)? else { return Ok(()) };
            let failure = match self.0.send_once(Method::POST, &path, body) {
                Ok(started) => return self.wait_for(&started),
                Err(failure) => failure,
            };
            if !self.0.waits_out(&failure, round) {
                return Err(failure);
            }
        }
    }

    fn wait_for(&mut self, started: &Body) -> Result<(), Failure> {
        let mut action: Action = self.0.read(started, "/action", "action")?;
        let mut polls = 0;
        let failure = loop {
            polls += 1;
            match action.status.as_str() {
                "success" => return Ok(()),
                "error" => {
                    let ActionError { code, message } = action.error.0.unwrap_or_default();
                    break Failure::refused(format!("failed: {code}: {message}"));
                }
                "running" if self.0.pause(polls, Duration::ZERO) => {}
                "running" => break still_running(),
                _ => return Err(self.0.unexpected("action")),
            }
            action = match self.0.get(&format!("/actions/{}", action.id)) {
                Ok(body) => self.0.read(&body, "/action", "action")?,
                Err(_) if self.0.is_out_of_time() => break still_running(),
                Err(failure) => return Err(Failure { outcome: Outcome::Unknown, ..failure }),
            };
        };
        let command = action.command.unwrap_or_default();
        Err(self.0.failure(&format!("action {} ({command})", action.id), failure))
    }
}
