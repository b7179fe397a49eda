//! What the provider's API adds to the metadata, and when to ask for it.

#[cfg(test)]
mod fleet_tests;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::peers;
use super::project::{API_TIMEOUT, keys};
use crate::api::client::Schedule;
use crate::api::selector::Selector;
use crate::api::servers::KnownFloating;
use crate::api::{Client, Cloud, Failure};
use crate::config::{Settings, SshMode};
use crate::error::{Error, Result};
use crate::instance::{Extras, Instance, PickedKeys, PickedPeers, SshKey};
use crate::provider::Provider;
use crate::text::quoted;

const WANTS_KEYS: &str = "ssh.sources has \"api\"";
const WANTS_PEERS: &str = "peers.hosts";

pub struct Account {
    client: Client,
    cloud: &'static Cloud,
    token_file: Option<PathBuf>,
    key_selector: Option<String>,
    /// As it is written, and parsed. A mistake in it must not stop the rest.
    peer_selector: Option<(String, Result<Selector, String>)>,
    schedule: Schedule,
    floating_ips: KnownFloating,
    reported_keys: Vec<u64>,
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
        } else if let Some(cloud) = Cloud::of(provider).filter(|_| settings.peer_hosts.is_some()) {
            let client = cloud.connect(token_file, Instant::now());
            (cloud, client.map_err(|e| about(WANTS_PEERS, &e.message))?)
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
        let peer_selector = cloud
            .peers
            .zip(settings.peer_hosts.as_ref())
            .map(|(api, text)| (text.clone(), api.selector(text)));
        Self {
            client,
            cloud,
            token_file: settings.api.token_file.clone(),
            key_selector: key_selector(settings),
            schedule: Schedule::new(
                cloud.service,
                settings.api.interval,
                peer_selector.is_some(),
                random,
            ),
            peer_selector,
            floating_ips: Vec::new(),
            reported_keys: Vec::new(),
        }
    }

    /// What could be learned, and the first error. For a command that somebody waits for.
    pub fn fetch(&mut self, instance: &Instance, deadline: Instant) -> (Extras, Result<()>) {
        self.fetch_while_answered(instance, deadline, None)
    }

    /// As [`Self::fetch`], but gives up once the API has not answered for `patience`.
    pub fn fetch_while_answered(
        &mut self,
        instance: &Instance,
        deadline: Instant,
        patience: Option<Duration>,
    ) -> (Extras, Result<()>) {
        self.client.begin(deadline, true);
        if let Some(patience) = patience {
            self.client.limit_silence(patience);
        }
        let mut extras = Extras::default();
        let result = self.read_server(instance, &mut extras);
        let result = then(result, || self.read_keys(&mut extras));
        let result = then(result, || self.read_peers(instance, &mut extras));
        (extras, result.map_err(Error::from))
    }

    /// Like [`Self::fetch`], but sparing of the budget. [`Self::next_delay`] says when to repeat it.
    pub fn poll(&mut self, instance: &Instance, deadline: Instant) -> (Extras, Result<()>) {
        let (mut extras, mut result) = self.poll_once(instance, deadline);
        if result.as_ref().is_err_and(Failure::is_denied)
            && let Ok(Some(found)) = self.cloud.credential(self.token_file.as_deref())
            && self.client.set_credential(found)
        {
            (extras, result) = self.poll_once(instance, deadline);
        }
        self.client.hang_up();
        (extras, result.map_err(Error::from))
    }

    fn poll_once(
        &mut self,
        instance: &Instance,
        deadline: Instant,
    ) -> (Extras, Result<(), Failure>) {
        self.client.begin(deadline, false);
        let mut extras = Extras::default();
        let mut result = match self.schedule.has_put_off() {
            true => Ok(()),
            false => self.read_server(instance, &mut extras),
        };
        let has_more = self.key_selector.is_some() || self.peer_selector.is_some();
        let puts_off = has_more && self.schedule.should_put_off(self.client.usage());
        if !puts_off {
            result = then(result, || self.read_keys(&mut extras));
            result = then(result, || self.poll_peers(instance, &mut extras));
        }
        if result.is_ok() {
            self.count_servers();
            self.schedule.record_poll(self.client.usage(), puts_off);
        } else {
            self.schedule.record_failure(self.client.usage());
        }
        (extras, result)
    }

    /// How long a freshly started `watch` waits before its first poll.
    pub fn first_delay(&self) -> Duration {
        self.schedule.first_delay()
    }

    pub fn next_delay(&mut self) -> Duration {
        self.schedule.next_delay()
    }

    fn count_servers(&mut self) {
        // A token that serves only for keys may have no right to see servers.
        let sees_servers = self.cloud.own_server.is_some() || self.peer_selector.is_some();
        if let Some(api) = self.cloud.peers.filter(|_| sees_servers)
            && self.schedule.should_count_servers(self.client.usage())
        {
            self.schedule.record_count(api.count(&mut self.client).unwrap_or_default());
        }
    }

    fn read_server(&mut self, instance: &Instance, extras: &mut Extras) -> Result<(), Failure> {
        let Some(api) = self.cloud.own_server else { return Ok(()) };
        api.describe(&mut self.client, &instance.id, &mut self.floating_ips, extras)
    }

    fn poll_peers(&mut self, instance: &Instance, extras: &mut Extras) -> Result<(), Failure> {
        if self.peer_selector.is_none() || !self.schedule.are_peers_due() {
            return Ok(());
        }
        self.client.go_on_while_answered(API_TIMEOUT, peers::LONGEST_LISTING);
        self.client.ration(self.schedule.listing_ration());
        let before = self.client.usage().requests;
        let result = self.read_peers(instance, extras);
        self.client.ration(None);
        let usage = self.client.usage();
        let found = extras.peers.as_ref().map(|picked| picked.neighbours.len() as u32);
        self.schedule.record_listing(usage.requests - before, found, usage);
        if usage.was_rationed { Ok(()) } else { result }
    }

    fn read_peers(&mut self, instance: &Instance, extras: &mut Extras) -> Result<(), Failure> {
        let Some((api, (text, selector))) = self.cloud.peers.zip(self.peer_selector.as_ref())
        else {
            return Ok(());
        };
        let selector = selector
            .as_ref()
            .map_err(|problem| Failure::refused(format!("{WANTS_PEERS}: {problem}")))?;
        let neighbours = peers::neighbours(api, &mut self.client, instance, selector)?;
        extras.peers = Some(PickedPeers { selector: text.clone(), neighbours });
        Ok(())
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
                Err(problem) if !self.reported_keys.contains(&entry.id) => {
                    self.reported_keys.push(entry.id);
                    log::warn!("the account's key {} is left out: {problem}", quoted(&entry.name));
                }
                Err(_) => {}
            }
        }
        extras.ssh_keys = Some(PickedKeys { selector: selector.clone(), keys });
        Ok(())
    }
}

/// Goes on to the next part unless that would only fail in the same way. Keeps the first failure.
fn then(
    first: Result<(), Failure>,
    next: impl FnOnce() -> Result<(), Failure>,
) -> Result<(), Failure> {
    match &first {
        Err(failure) if !matches!(failure.status, 403 | 404) => first,
        _ => first.and(next()),
    }
}

fn key_selector(settings: &Settings) -> Option<String> {
    let ssh = &settings.ssh;
    ssh.selector.clone().filter(|_| ssh.from_api && ssh.mode != SshMode::Off)
}
