//! The work that can hang, and so has a thread of its own: fetches, API polls and hooks.

use std::time::{Duration, Instant};

use super::Watch;
use super::inbox::Message;
use super::report::Topic;
use crate::engine::{Needs, extras};
use crate::host::clock;

const API_TIMEOUT: Duration = Duration::from_secs(30);

impl Watch {
    pub(super) fn start_jobs(&mut self) {
        let (now, generation) = (Instant::now(), self.generation);
        if let Some(mut reader) = self.reader.take_if(|_| self.schedule.next_fetch() <= now) {
            let deadline = now + self.setup.fetch_timeout;
            self.inbox.spawn(Box::new(move || {
                let outcome = reader.fetch_once(Needs::Everything, deadline);
                let outcome = outcome.map(Box::new).map_err(|failure| failure.error);
                Message::Fetched { generation, reader, outcome }
            }));
        }
        if let Some(metadata) = &self.metadata
            && let Some((mut account, _)) = self.account.take_if(|(_, due)| *due <= now)
        {
            let instance = metadata.instance.clone();
            self.inbox.spawn(Box::new(move || {
                let asked_at = clock::uptime();
                let (extras, asked) = account.poll(&instance, now + API_TIMEOUT);
                let stored = extras::store(
                    &instance.id,
                    extras::Answer { extras, asked_at },
                    Instant::now() + API_TIMEOUT,
                );
                Message::Polled {
                    generation,
                    account: Box::new(account),
                    outcome: asked.and(stored.map(drop)),
                }
            }));
        }
        if self.hooks_due && !self.hooks_running {
            (self.hooks_due, self.hooks_running) = (false, true);
            let limit = self.setup.settings.hook_timeout;
            self.inbox.spawn(Box::new(move || {
                crate::engine::hooks::run(limit);
                Message::HooksDone
            }));
        }
    }

    pub(super) fn handle(&mut self, message: Message) {
        let now = Instant::now();
        match message {
            Message::Fetched { generation, .. } | Message::Polled { generation, .. }
                if generation != self.generation => {}
            Message::Fetched { reader, outcome, .. } => {
                self.reader = Some(reader);
                self.schedule.note_fetch(outcome.is_ok(), now, fastrand::f64());
                let problem = outcome.map(|fetched| self.metadata = Some(*fetched)).err();
                // Early in a boot the lease is often a moment away, which is not worth a word.
                if problem.is_none() || !self.schedule.is_early(now) {
                    self.reporter.set_outage(Topic::Service, problem);
                }
                self.files_due = true;
                self.links_due = self.links_due.or(self.links_failed.then_some(now));
            }
            Message::Polled { mut account, outcome, .. } => {
                let next_poll = now + account.next_delay();
                self.account = Some((*account, next_poll));
                self.reporter.set_outage(Topic::Api, outcome.err());
                self.files_due = true;
            }
            Message::HooksDone => self.hooks_running = false,
        }
    }
}
