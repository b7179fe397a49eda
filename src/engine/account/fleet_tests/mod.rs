//! Fleets of real [`Account`]s against the rate limits, on a simulated clock.
//! `cargo test fleet -- --nocapture` prints the figures.

mod api;
mod peers;
mod polls;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use api::Api;

use super::*;

/// Hetzner's.
const LIMIT: f64 = 3600.0;
const HOURS: usize = 24;
/// Real time plays no part.
const NO_DEADLINE: Duration = Duration::from_secs(86_400);

#[derive(Clone)]
struct Fleet {
    provider: &'static str,
    agents: u64,
    /// How many servers `peers.hosts` selects.
    peers: u64,
    floating_ips: u64,
    syncs_keys: bool,
    tells_totals: bool,
    interval: Duration,
    seconds_between_boots: f64,
    /// Requests a second that other programs make.
    others: f64,
    remaining_at_boot: f64,
    /// Requests that another program has just made to DigitalOcean.
    burst: usize,
    outage_secs: Range<f64>,
}

const THOUSAND: Fleet = Fleet {
    provider: "hetzner",
    agents: 1000,
    peers: 0,
    burst: 0,
    floating_ips: 50,
    syncs_keys: false,
    tells_totals: true,
    interval: Duration::from_secs(600),
    seconds_between_boots: 0.0,
    others: 0.0,
    remaining_at_boot: LIMIT,
    outage_secs: 0.0..0.0,
};

struct Figures {
    limit: f64,
    lowest: f64,
    per_hour: [u32; HOURS],
    /// When the last agent had its labels and floating IPs, its keys, and its peers.
    facts_at: f64,
    keys_at: f64,
    peers_at: f64,
    longest_gap: f64,
    longest_peers_gap: f64,
}

/// One agent, and when it first and last heard of each thing.
struct Agent {
    account: Account,
    instance: Instance,
    first: [Option<f64>; 3],
    last_answer: f64,
    last_peers: f64,
}

impl Fleet {
    fn limit(&self) -> f64 {
        if self.provider == "hetzner" { LIMIT } else { 5000.0 }
    }

    fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.api.interval = self.interval;
        (settings.ssh.from_api, settings.ssh.selector) = (self.syncs_keys, Some("ops".to_owned()));
        settings.peer_hosts = (self.peers > 0).then(|| "!hidden".to_owned());
        settings
    }
}

fn simulate(title: &str, fleet: Fleet) -> Figures {
    let (api, settings) = (Arc::new(Mutex::new(Api::new(&fleet))), fleet.settings());
    let cloud = Cloud::of(Provider::named(fleet.provider).unwrap()).unwrap();
    let (mut due, mut agents) = (BinaryHeap::new(), Vec::new());
    for id in 0..fleet.agents {
        let client = Client::over(cloud.service, Box::new(api.clone()));
        let account = Account::new(client, cloud, &settings, fastrand::Rng::with_seed(id));
        let boot = id as f64 * fleet.seconds_between_boots;
        due.push(Reverse((Duration::from_secs_f64(boot) + account.first_delay(), id as usize)));
        let instance = Instance { id: id.to_string(), ..Instance::default() };
        agents.push(Agent {
            account,
            instance,
            first: [None; 3],
            last_answer: boot,
            last_peers: boot,
        });
    }
    let (mut longest_gap, mut longest_peers_gap) = (0_f64, 0_f64);
    while let Some(Reverse((time, id))) = due.pop() {
        let (agent, now) = (&mut agents[id], time.as_secs_f64());
        longest_gap = longest_gap.max(now - agent.last_answer);
        longest_peers_gap = longest_peers_gap.max(now - agent.last_peers);
        if now >= HOURS as f64 * 3600.0 {
            continue;
        }
        api.lock().unwrap().advance_to(now);
        let (extras, result) = agent.account.poll(&agent.instance, Instant::now() + NO_DEADLINE);
        let told =
            [extras.floating_ips.is_some(), extras.ssh_keys.is_some(), extras.peers.is_some()];
        for (first, is_told) in agent.first.iter_mut().zip(told) {
            *first = first.or(is_told.then_some(now));
        }
        agent.last_answer = if result.is_ok() { now } else { agent.last_answer };
        agent.last_peers = if extras.peers.is_some() { now } else { agent.last_peers };
        due.push(Reverse((time + agent.account.next_delay(), id)));
    }
    let [facts_at, keys_at, peers_at] = [0, 1, 2].map(|thing| {
        agents.iter().map(|agent| agent.first[thing].unwrap_or(f64::INFINITY)).fold(0.0, f64::max)
    });
    let Api { lowest, per_hour, .. } = *api.lock().unwrap();
    let peers = format!("peers by {peers_at:.0} s, at most {longest_peers_gap:.0} s old; ");
    println!(
        "{title}: at least {lowest:.0} left; facts by {facts_at:.0} s, keys by {keys_at:.0} s; \
         longest gap {longest_gap:.0} s; {}requests in the first hour {}, most in a later one {}",
        if fleet.peers > 0 { &peers } else { "" },
        per_hour[0],
        per_hour[1..].iter().max().unwrap(),
    );
    let limit = fleet.limit();
    Figures { limit, lowest, per_hour, facts_at, keys_at, peers_at, longest_gap, longest_peers_gap }
}

impl Figures {
    #[track_caller]
    fn assert_half_is_free_from_hour(&self, first: usize) {
        let half = self.limit / 2.0;
        assert!(self.lowest >= half);
        assert!(self.per_hour[first..].iter().all(|requests| f64::from(*requests) <= half));
    }
}
