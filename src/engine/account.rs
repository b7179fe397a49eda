//! What the provider's API adds to the metadata, and when to ask for it.

#[cfg(test)]
mod fleet_tests;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::project::keys;
use crate::api::client::Schedule;
use crate::api::servers::KnownFloating;
use crate::api::{Client, Cloud, Failure};
use crate::config::{Settings, SshMode};
use crate::error::{Error, Result};
use crate::instance::{Extras, PickedKeys, SshKey};
use crate::provider::Provider;
use crate::text::quoted;

const WANTS_KEYS: &str = "ssh.sources has \"api\"";

pub struct Account {
    client: Client,
    cloud: &'static Cloud,
    token_file: Option<PathBuf>,
    key_selector: Option<String>,
    schedule: Schedule,
    floating_ips: KnownFloating,
    reported_keys: BTreeSet<u64>,
}

impl Account {
    /// `None` with nothing to ask, or with no token where no setting needs one. Sends nothing.
    pub fn open(provider: &'static Provider, settings: &Settings) -> Result<Option<Self>> {
        let token_file = settings.api.token_file.as_deref();
        let about = |setting: &str, problem: &str| Error::usage(format!("{setting}: {problem}"));
        let (cloud, client) = if let Some(selector) = key_selector(settings) {
            let (cloud, keys) = keys::api_of(provider).map_err(|e| about(WANTS_KEYS, &e))?;
            keys.check_selector(&selector).map_err(|e| about("ssh.selector", &e))?;
            let client = cloud.connect(token_file, Instant::now());
            (cloud, client.map_err(|e| about(WANTS_KEYS, &e.message))?)
        } else if let Some(cloud) = Cloud::of(provider).filter(|cloud| cloud.own_server.is_some())
            && let Some(credential) = cloud.credential(token_file)?
        {
            (cloud, Client::new(cloud.service, credential, Instant::now())?)
        } else {
            return Ok(None);
        };
        Ok(Some(Self::new(client, cloud, settings, fastrand::Rng::new())))
    }

    fn new(
        client: Client,
        cloud: &'static Cloud,
        settings: &Settings,
        random: fastrand::Rng,
    ) -> Self {
        Self {
            client,
            cloud,
            token_file: settings.api.token_file.clone(),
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
                if let Some(peers) = self.cloud.peers
                    && self.schedule.should_count_servers(self.client.usage())
                {
                    let count = peers.count(&mut self.client);
                    self.schedule.record_count(count.unwrap_or_default());
                }
                let has_put_off = self.key_selector.is_some() && extras.ssh_keys.is_none();
                self.schedule.record_poll(self.client.usage(), has_put_off);
            }
            Err(failure) => {
                if failure.is_denied()
                    && let Ok(Some(replaced)) = self.cloud.credential(self.token_file.as_deref())
                {
                    self.client.set_credential(replaced);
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
        let server = self.cloud.own_server.map_or(Ok(()), |api| {
            api.describe(&mut self.client, id, &mut self.floating_ips, extras)
        });
        // Any other failure would only happen again.
        if server.as_ref().is_err_and(|failure| !failure.is_not_found()) {
            return server;
        }
        if may_put_off && self.schedule.should_put_off(self.client.usage()) {
            return server;
        }
        server.and(self.read_keys(extras))
    }

    fn read_keys(&mut self, extras: &mut Extras) -> Result<(), Failure> {
        let Some((api, selector)) = self.cloud.keys.zip(self.key_selector.as_ref()) else {
            return Ok(());
        };
        let entries = api.list(&mut self.client, Some(selector))?;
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

fn key_selector(settings: &Settings) -> Option<String> {
    let ssh = &settings.ssh;
    ssh.selector.clone().filter(|_| ssh.from_api && ssh.mode != SshMode::Off)
}
