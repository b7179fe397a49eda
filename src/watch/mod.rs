//! The daemon: one loop over kernel events, signals and a poll. Whatever can hang runs on a thread
//! of its own, so that drift is repaired meanwhile.

mod fights;
mod inbox;
mod jobs;
mod notify;
mod report;
mod schedule;
mod setup;

use std::time::{Duration, Instant};

use fights::Fights;
use inbox::Inbox;

use report::{Reporter, Topic};
use schedule::Schedule;
pub use setup::Inputs;
use setup::Setup;

use crate::engine::account::Account;
use crate::engine::extras;
use crate::engine::{Engine, NIC_PATIENCE, Reader, Request, Scope};
use crate::error::{Error, Result};
use crate::fetch::Fetched;

use crate::host::network::netlink::{Event, Events};
use crate::host::network::service_route;

use crate::plan::network::Interest;
use crate::plan::{Change, Severity};
use crate::store;

/// Boot goes on after this long, with or without metadata.
const READY_LIMIT: Duration = Duration::from_secs(25);
const STOP_PATIENCE: Duration = Duration::from_secs(2);

struct Watch {
    setup: Setup,
    /// Counts reloads, so that an answer asked for under old settings is dropped.
    generation: u32,
    engine: Engine,
    events: Events,
    /// What the event filter was last made from.
    filter: (Interest, Vec<u32>),
    inbox: Inbox,
    /// `None` while a fetch is under way.
    reader: Option<Reader>,
    schedule: Schedule,
    /// With the time of its next poll. `None` without a token, and while a poll is under way.
    account: Option<(Account, Instant)>,
    metadata: Option<Fetched>,
    /// When to look at links, addresses and routes, and at the files.
    links_due: Option<Instant>,
    files_due: bool,
    /// A reload asks for all to be made whole, as `apply` does.
    was_reloaded: bool,
    /// A change to the network failed, and is tried again with each poll.
    links_failed: bool,
    hooks_due: bool,
    hooks_running: bool,
    fights: Fights,
    reporter: Reporter,
    /// When to report readiness at the latest. `None` once that is done.
    ready_by: Option<Instant>,
    has_applied: bool,
}

/// Returns when asked to stop, having changed nothing on the way out.
pub fn run(inputs: &Inputs) -> Result<()> {
    let setup = inputs.start()?;
    let mut watch =
        Watch::new(setup).map_err(|error| Error::failed(format!("cannot start: {error}")))?;
    let mut watchdog = notify::Watchdog::new();
    while !watch.inbox.must_stop() {
        if watch.inbox.take_reload() {
            watch.reload(inputs.reload());
        }
        watch.take_events();
        while let Some(message) = watch.inbox.next() {
            watch.handle(message);
        }
        watch.apply_if_due();
        watch.start_jobs();
        watch.report();
        let wake_at = watch.next_turn().into_iter().chain(watchdog.feed()).min();
        watch.inbox.wait(&watch.events, wake_at);
    }
    notify::stopping();
    // A fetch over a temporary address holds the lock until that address is gone.
    std::mem::forget(store::lock::HOST.take(Instant::now() + STOP_PATIENCE));
    Ok(())
}

impl Watch {
    fn new(setup: Setup) -> Result<Self, Box<dyn std::error::Error>> {
        let now = Instant::now();
        let mut watch = Self {
            generation: 0,
            // Before the first look at the network, so that nothing falls between the two.
            events: Events::subscribe()?,
            engine: Engine::new(true)?,
            filter: Default::default(),
            inbox: Inbox::open()?,
            reader: None,
            schedule: Schedule::new(setup.settings.watch_interval, now),
            account: None,
            metadata: store::metadata::load(setup.source.provider),
            links_due: Some(now),
            files_due: false,
            was_reloaded: false,
            links_failed: false,
            hooks_due: false,
            hooks_running: false,
            fights: Fights::default(),
            reporter: Reporter::default(),
            ready_by: Some(now + READY_LIMIT),
            has_applied: false,
            setup,
        };
        watch.events.narrow(&watch.filter.0, &[], watch.setup.source.provider.private_mac_prefix);
        watch.open_sources();
        Ok(watch)
    }

    fn open_sources(&mut self) {
        let Setup { source, settings, .. } = &self.setup;
        self.reader = Some(Reader::new(source.clone(), true));
        self.account = extras::open_account(source.provider, settings).map(|account| {
            let first_poll = Instant::now() + account.first_delay();
            (account, first_poll)
        });
    }

    fn reload(&mut self, setup: Result<Setup>) {
        let setup = match setup {
            Ok(setup) => setup,
            Err(error) => return log::error!("keeping the old settings: {error}"),
        };
        log::info!("reloaded the settings");
        self.metadata.take_if(|_| setup.source.provider != self.setup.source.provider);
        self.schedule = Schedule::new(setup.settings.watch_interval, Instant::now());
        (self.setup, self.fights) = (setup, Fights::default());
        self.generation = self.generation.wrapping_add(1);
        self.open_sources();
        (self.links_due, self.was_reloaded) = (Some(Instant::now()), true);
    }

    fn take_events(&mut self) {
        let private_prefix = self.setup.source.provider.private_mac_prefix;
        self.events.drain(&mut |event| {
            let now = Instant::now();
            if self.engine.network.note(&event) {
                self.links_due = Some(now);
            }
            if let Event::Link { link, plugged: true } = &event
                && (link.kind.is_none() || service_route::has_prefix(link, private_prefix))
            {
                self.schedule.hurry(now);
            }
        });
    }

    fn apply_if_due(&mut self) {
        let now = Instant::now();
        if self.fights.take_due(now) {
            (self.links_due, self.files_due) = (Some(now), true);
        }
        let links = self.links_due.take_if(|due| *due <= now).is_some();
        let files = std::mem::take(&mut self.files_due);
        let Some(metadata) = self.metadata.as_mut().filter(|_| links || files) else { return };
        let first = self.engine.interest().is_none();
        let scope = Scope {
            links: links || first,
            hostname: files,
            dns: files,
            ssh: files,
            facts: true,
            raises_links: self.was_reloaded,
        };
        let allows = |change: &Change| self.fights.allows(change, now);
        let request =
            Request { settings: &self.setup.settings, scope, deadline: now, allows: &allows };
        let outcome = match self.engine.apply(metadata, &request) {
            Ok(outcome) => outcome,
            Err(error) => {
                (self.links_due, self.files_due) = (Some(now), files);
                return self.reporter.set(Topic::Lock, vec![(Severity::Warning, error.message)]);
            }
        };
        self.reporter.set(Topic::Lock, Vec::new());
        for change in &outcome.plan.changes {
            if !self.fights.count(change, outcome.follows_news, now) {
                log::info!("{change}");
            }
        }
        self.hooks_due |= outcome.hooks_due || first;
        self.reporter.set_pass(&outcome, files);
        if let Some(problems) = &outcome.link_problems {
            self.links_failed =
                problems.iter().any(|problem| problem.severity == Severity::Failure);
            (self.links_due, self.was_reloaded) = (self.engine.next_look(now), false);
            self.narrow_events();
        }
        if files && let Some(ready_by) = &mut self.ready_by {
            *ready_by = (now + NIC_PATIENCE).min(*ready_by);
            self.has_applied = true;
        }
    }

    /// What the old filter dropped may matter under the new one, so the network is read once more.
    fn narrow_events(&mut self) {
        let filter = (
            self.engine.interest().unwrap_or_default(),
            self.engine.network.known_links().to_vec(),
        );
        if filter != self.filter {
            self.events.narrow(&filter.0, &filter.1, self.setup.source.provider.private_mac_prefix);
            self.engine.network.forget(filter.0 != self.filter.0);
            (self.filter, self.links_due) = (filter, Some(Instant::now()));
        }
    }

    fn report(&mut self) {
        let now = Instant::now();
        let fights =
            self.fights.messages(now).into_iter().map(|message| (Severity::Warning, message));
        self.reporter.set(Topic::Fights, fights.collect());
        self.reporter.publish();
        let is_done = self.has_applied && !self.engine.awaits_nic(&self.setup.settings);
        if self.ready_by.take_if(|by| is_done || *by <= now).is_some() {
            notify::ready(&self.reporter.summary());
        }
    }

    fn next_turn(&self) -> Option<Instant> {
        let fetch = self.reader.as_ref().map(|_| self.schedule.next_fetch());
        let poll = self.metadata.as_ref().and(self.account.as_ref()).map(|(_, due)| *due);
        let files = self.files_due.then(Instant::now);
        [fetch, poll, files, self.links_due, self.fights.next_due(), self.ready_by]
            .into_iter()
            .flatten()
            .min()
    }
}
