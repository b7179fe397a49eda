//! What the provider's API adds to the metadata, and when to ask for it.

#[cfg(test)]
mod fleet_tests;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::api::hetzner::{self, Project};
use crate::api::keys::{Dialect, Keys};
use crate::api::{Client, Failure, Schedule};
use crate::config::{Settings, SshMode};
use crate::error::{Error, Result};
use crate::instance::{Extras, PickedKeys, SshKey};
use crate::provider::Provider;
use crate::text::quoted;

const WANTS_KEYS: &str = "ssh.sources has \"api\"";

pub struct Account {
    client: Client,
    dialect: &'static Dialect,
    token_file: Option<PathBuf>,
    /// The API knows this server's labels and floating IPs.
    describes_server: bool,
    key_selector: Option<String>,
    schedule: Schedule,
    /// A floating IP's address never changes, so each id is looked up once.
    floating_ips: Vec<(u64, IpAddr)>,
    reported_keys: BTreeSet<u64>,
}

impl Account {
    /// `None` with nothing to ask, or with no token where no setting needs one. Sends nothing.
    pub fn open(provider: &'static Provider, settings: &Settings) -> Result<Option<Self>> {
        let token_file = settings.api.token_file.as_deref();
        let about = |setting: &str, problem: &str| Error::usage(format!("{setting}: {problem}"));
        let (dialect, client) = match (Dialect::of(provider.name), key_selector(settings)) {
            (Ok(dialect), Some(selector)) => {
                (dialect.check_selector)(&selector).map_err(|e| about("ssh.selector", &e))?;
                let client = Client::require(dialect.service, token_file, Instant::now());
                (dialect, Some(client.map_err(|e| about(WANTS_KEYS, &e.message))?))
            }
            (Err(problem), Some(_)) => return Err(about(WANTS_KEYS, &problem)),
            (Ok(dialect), None) if describes_server(dialect) => {
                (dialect, Client::find(dialect.service, token_file)?)
            }
            (_, None) => return Ok(None),
        };
        Ok(client.map(|client| Self::new(client, dialect, settings, fastrand::Rng::new())))
    }

    fn new(
        client: Client,
        dialect: &'static Dialect,
        settings: &Settings,
        random: fastrand::Rng,
    ) -> Self {
        Self {
            client,
            dialect,
            token_file: settings.api.token_file.clone(),
            describes_server: describes_server(dialect),
            key_selector: key_selector(settings),
            schedule: Schedule::new(settings.api.interval, random),
            floating_ips: Vec::new(),
            reported_keys: BTreeSet::new(),
        }
    }

    /// What could be learned, and the first error. For a command that somebody waits for.
    pub fn fetch(&mut self, instance_id: &str, deadline: Instant) -> (Extras, Result<()>) {
        self.fetch_while_answered(instance_id, deadline, None)
    }

    /// As [`Self::fetch`], but gives up once the API has not answered for `patience`.
    pub fn fetch_while_answered(
        &mut self,
        instance_id: &str,
        deadline: Instant,
        patience: Option<Duration>,
    ) -> (Extras, Result<()>) {
        self.client.begin(deadline, true);
        if let Some(patience) = patience {
            self.client.limit_silence(patience);
        }
        let mut extras = Extras::default();
        let result = self.read(instance_id, &mut extras, false);
        (extras, result.map_err(Error::from))
    }

    /// Like [`Self::fetch`], but sparing of the budget. [`Self::next_delay`] says when to repeat it.
    pub fn poll(&mut self, instance_id: &str, deadline: Instant) -> (Extras, Result<()>) {
        self.client.begin(deadline, false);
        let mut extras = Extras::default();
        let result = if self.schedule.has_put_off() {
            self.read_keys(&mut extras)
        } else {
            self.read(instance_id, &mut extras, true)
        };
        match &result {
            Ok(()) => {
                if self.describes_server && self.schedule.should_count_servers(self.client.usage())
                {
                    let count = Project(&mut self.client).count_servers();
                    self.schedule.record_count(count.unwrap_or_default());
                }
                let has_put_off = self.key_selector.is_some() && extras.ssh_keys.is_none();
                self.schedule.record_poll(self.client.usage(), has_put_off);
            }
            Err(failure) => {
                if failure.is_denied() {
                    self.client.reload_credential(self.token_file.as_deref());
                }
                self.schedule.record_failure(self.client.usage());
            }
        }
        self.client.hang_up();
        (extras, result.map_err(Error::from))
    }

    /// How long a freshly started `watch` waits before its first poll.
    pub fn first_delay(&self) -> Duration {
        self.schedule.first_delay()
    }

    pub fn next_delay(&mut self) -> Duration {
        self.schedule.next_delay()
    }

    fn read(&mut self, id: &str, extras: &mut Extras, may_put_off: bool) -> Result<(), Failure> {
        let server = if self.describes_server { self.read_server(id, extras) } else { Ok(()) };
        // Any other failure would only happen again.
        if server.as_ref().is_err_and(|failure| !failure.is_not_found()) {
            return server;
        }
        if may_put_off && self.schedule.should_put_off(self.client.usage()) {
            return server;
        }
        server.and(self.read_keys(extras))
    }

    fn read_server(&mut self, id: &str, extras: &mut Extras) -> Result<(), Failure> {
        let mut project = Project(&mut self.client);
        let server = project.server(hetzner::parse_id(id)?)?;
        extras.labels = server.labels;
        let is_known = |id: &u64| self.floating_ips.iter().any(|(known, _)| known == id);
        if let Some(ids) = server.floating_ip_ids.filter(|ids| ids.iter().all(is_known)) {
            self.floating_ips.retain(|(id, _)| ids.contains(id));
        } else {
            let all = project.floating_ips()?;
            let own = all.iter().filter(|floating| floating.server == Some(server.id));
            self.floating_ips = own.map(|floating| (floating.id, floating.address())).collect();
        }
        extras.floating_ips = Some(self.floating_ips.iter().map(|(_, ip)| *ip).collect());
        Ok(())
    }

    fn read_keys(&mut self, extras: &mut Extras) -> Result<(), Failure> {
        let Some(selector) = &self.key_selector else { return Ok(()) };
        let entries =
            Keys { client: &mut self.client, dialect: self.dialect }.list(Some(selector))?;
        let mut keys = Vec::new();
        for entry in entries {
            match SshKey::parse(&entry.public_key) {
                Ok(key) => keys.push(key),
                // One odd key must not keep the others from being granted or withdrawn.
                Err(problem) if self.reported_keys.insert(entry.id) => {
                    log::warn!("the account's key {} is left out: {problem}", quoted(&entry.name));
                }
                Err(_) => {}
            }
        }
        extras.ssh_keys = Some(PickedKeys { selector: selector.clone(), keys });
        Ok(())
    }
}

fn describes_server(dialect: &Dialect) -> bool {
    std::ptr::eq(dialect.service, &hetzner::SERVICE)
}

fn key_selector(settings: &Settings) -> Option<String> {
    let ssh = &settings.ssh;
    ssh.selector.clone().filter(|_| ssh.from_api && ssh.mode != SshMode::Off)
}
