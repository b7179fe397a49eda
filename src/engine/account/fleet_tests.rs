//! Fleets of real [`Account`]s against Hetzner's rate limit, on a simulated clock.
//! `cargo test fleet -- --nocapture` prints the figures.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::*;
use crate::api::client::wire::{Budget, NoReply, Reply, Request, Wire};

const LIMIT: f64 = 3600.0;
const HOURS: usize = 24;
/// Real time plays no part.
const NO_DEADLINE: Duration = Duration::from_secs(86_400);

#[derive(Clone)]
struct Fleet {
    agents: u64,
    floating_ips: u64,
    syncs_keys: bool,
    tells_totals: bool,
    interval: Duration,
    seconds_between_boots: f64,
    /// Requests a second that other programs make.
    others: f64,
    remaining_at_boot: f64,
    outage_secs: Range<f64>,
}

const THOUSAND: Fleet = Fleet {
    agents: 1000,
    floating_ips: 50,
    syncs_keys: false,
    tells_totals: true,
    interval: Duration::from_secs(600),
    seconds_between_boots: 0.0,
    others: 0.0,
    remaining_at_boot: LIMIT,
    outage_secs: 0.0..0.0,
};

struct Api {
    fleet: Fleet,
    now: f64,
    remaining: f64,
    lowest: f64,
    per_hour: [u32; HOURS],
}

struct Figures {
    lowest: f64,
    per_hour: [u32; HOURS],
    /// When the last agent had its labels and floating IPs, and its keys.
    facts_at: f64,
    keys_at: f64,
    longest_gap: f64,
}

impl Api {
    fn advance_to(&mut self, now: f64) {
        let refill = (now - self.now) * (1.0 - self.fleet.others);
        (self.now, self.remaining) = (now, (self.remaining + refill).min(LIMIT));
    }

    fn answer(&self, path: &str) -> Value {
        let Fleet { agents, floating_ips, tells_totals, .. } = self.fleet;
        if let Some(id) = path.strip_prefix("/servers/") {
            let id: u64 = id.parse().unwrap();
            let public_net =
                json!({"floating_ips": Vec::from_iter((id < floating_ips).then_some(id))});
            return json!({"server": {"id": id, "name": "a", "public_net": public_net}});
        }
        let floating = |id| json!({"id": id, "ip": format!("192.0.2.{id}"), "server": id});
        match path.split('?').next().unwrap() {
            "/servers" => {
                json!({"meta": {"pagination": {"total_entries": tells_totals.then_some(agents)}}})
            }
            "/floating_ips" => {
                json!({"floating_ips": Vec::from_iter((0..floating_ips).map(floating))})
            }
            "/ssh_keys" => json!({"ssh_keys": []}),
            other => panic!("unexpected request for {other}"),
        }
    }
}

impl Wire for Arc<Mutex<Api>> {
    fn exchange(
        &mut self,
        _: &str,
        _: &str,
        request: &Request,
        _: Duration,
    ) -> Result<Reply, NoReply> {
        let mut api = self.lock().unwrap();
        if api.fleet.outage_secs.contains(&api.now) {
            return Ok(Reply { status: 502, ..Reply::default() });
        }
        if api.remaining < 1.0 {
            let budget = Some(Budget { limit: LIMIT as u32, remaining: 0 });
            return Ok(Reply { status: 429, budget, ..Reply::default() });
        }
        api.remaining -= 1.0;
        api.lowest = api.lowest.min(api.remaining);
        let hour = api.now as usize / 3600;
        api.per_hour[hour] += 1;
        let budget = Some(Budget { limit: LIMIT as u32, remaining: api.remaining as u32 });
        Ok(Reply { status: 200, body: Some(api.answer(&request.path)), budget, ..Reply::default() })
    }

    fn hang_up(&mut self) {}
}

fn simulate(title: &str, fleet: Fleet) -> Figures {
    let mut settings = Settings::default();
    settings.api.interval = fleet.interval;
    (settings.ssh.from_api, settings.ssh.selector) = (fleet.syncs_keys, Some("ops".to_owned()));
    let remaining = fleet.remaining_at_boot;
    let api = Api { fleet: fleet.clone(), now: 0.0, remaining, lowest: LIMIT, per_hour: [0; _] };
    let api = Arc::new(Mutex::new(api));
    let cloud = Cloud::of(Provider::named("hetzner").unwrap()).unwrap();
    let mut due = BinaryHeap::new();
    let mut agents = Vec::new();
    for id in 0..fleet.agents {
        let client = Client::over(cloud.service, Box::new(api.clone()));
        let account = Account::new(client, cloud, &settings, fastrand::Rng::with_seed(id));
        let boot = Duration::from_secs_f64(id as f64 * fleet.seconds_between_boots);
        due.push(Reverse((boot + account.first_delay(), id as usize)));
        agents.push((account, None, None, boot.as_secs_f64()));
    }
    let mut longest_gap = 0_f64;
    while let Some(Reverse((time, id))) = due.pop() {
        let (account, facts_at, keys_at, last_answer) = &mut agents[id];
        let now = time.as_secs_f64();
        longest_gap = longest_gap.max(now - *last_answer);
        if now >= HOURS as f64 * 3600.0 {
            continue;
        }
        api.lock().unwrap().advance_to(now);
        let (extras, result) = account.poll(&id.to_string(), Instant::now() + NO_DEADLINE);
        *facts_at = facts_at.or(extras.floating_ips.map(|_| now));
        *keys_at = keys_at.or(extras.ssh_keys.map(|_| now));
        *last_answer = if result.is_ok() { now } else { *last_answer };
        due.push(Reverse((time + account.next_delay(), id)));
    }
    let last = |at: &mut dyn Iterator<Item = Option<f64>>| {
        at.map(|at| at.unwrap_or(f64::INFINITY)).fold(0.0, f64::max)
    };
    let facts_at = last(&mut agents.iter().map(|agent| agent.1));
    let keys_at = last(&mut agents.iter().map(|agent| agent.2));
    let Api { lowest, per_hour, .. } = *api.lock().unwrap();
    println!(
        "{title}: at least {lowest:.0} left; facts by {facts_at:.0} s, keys by {keys_at:.0} s; \
         longest gap {longest_gap:.0} s; requests in each hour {per_hour:?}"
    );
    Figures { lowest, per_hour, facts_at, keys_at, longest_gap }
}

impl Figures {
    #[track_caller]
    fn assert_half_is_free_from_hour(&self, first: usize) {
        assert!(self.lowest >= LIMIT / 2.0);
        assert!(self.per_hour[first..].iter().all(|requests| f64::from(*requests) <= LIMIT / 2.0));
    }
}

#[test]
fn a_thousand_booting_at_once_leave_half_and_have_their_facts_at_once() {
    let figures = simulate("booting at once", THOUSAND);
    figures.assert_half_is_free_from_hour(0);
    assert!(figures.facts_at <= 3.0 && figures.longest_gap <= 6.0 * 3600.0);
}

#[test]
fn a_thousand_that_sync_keys_put_some_of_it_off() {
    let figures = simulate("with keys", Fleet { syncs_keys: true, ..THOUSAND });
    // Their first answers alone take more than 1,800 requests.
    figures.assert_half_is_free_from_hour(1);
    assert!(figures.facts_at <= 3.0 && figures.keys_at <= 3603.0);
}

#[test]
fn a_fleet_that_grows_slows_down() {
    let figures = simulate("one boot in 30 s", Fleet { seconds_between_boots: 30.0, ..THOUSAND });
    figures.assert_half_is_free_from_hour(0);
}

#[test]
fn the_end_of_an_outage_is_no_stampede() {
    for (title, outage_secs) in
        [("outage at boot", 0.0..3600.0), ("later outage", 7200.0..21_600.0)]
    {
        let figures = simulate(title, Fleet { outage_secs, ..THOUSAND });
        figures.assert_half_is_free_from_hour(0);
        assert!(figures.facts_at <= 3600.0 + 660.0);
    }
}

#[test]
fn another_program_can_use_the_other_half() {
    simulate("half used by others", Fleet { others: 0.5, ..THOUSAND })
        .assert_half_is_free_from_hour(0);
}

#[test]
fn a_short_interval_gives_way_to_a_fleet() {
    simulate("interval of 10 s", Fleet { interval: Duration::from_secs(10), ..THOUSAND })
        .assert_half_is_free_from_hour(0);
}

#[test]
fn without_a_count_of_the_servers_the_headers_do() {
    simulate("null totals", Fleet { tells_totals: false, ..THOUSAND })
        .assert_half_is_free_from_hour(0);
}

#[test]
fn a_server_that_boots_into_a_spent_budget_soon_asks_again() {
    let lone = Fleet { agents: 1, floating_ips: 1, remaining_at_boot: -20.0, ..THOUSAND };
    assert!(simulate("one, in a spent budget", lone).facts_at <= 180.0);
}

#[test]
fn a_small_fleet_keeps_its_interval() {
    let fleet = Fleet { agents: 30, floating_ips: 5, syncs_keys: true, ..THOUSAND };
    let figures = simulate("thirty", fleet);
    assert!(figures.keys_at <= 3.0 && figures.longest_gap <= 660.0);
}

#[test]
fn a_budget_that_others_keep_low_slows_a_lone_server_but_holds_nothing_up_for_good() {
    let lone = Fleet { agents: 1, floating_ips: 1, syncs_keys: true, ..THOUSAND };
    let figures =
        simulate("one, in a busy project", Fleet { others: 1.0, remaining_at_boot: 900.0, ..lone });
    assert!(figures.facts_at <= 3.0 && figures.keys_at <= 3603.0);
    assert!((1..12).contains(&figures.per_hour[HOURS - 1]));
    assert!(figures.longest_gap <= 4.0 * 3600.0);
}
