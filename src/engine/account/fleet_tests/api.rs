//! Hetzner's and DigitalOcean's rate limits, and just enough of their answers.

use std::collections::VecDeque;

use serde_json::{Value, json};

use super::*;
use crate::api::client::wire::{Budget, NoReply, Reply, Request, Wire};

const PER_MINUTE: usize = 250;

pub(super) struct Api {
    fleet: Fleet,
    now: f64,
    /// Hetzner's budget, which refills.
    remaining: f64,
    /// When each request of the last hour was made, which is what DigitalOcean counts.
    last_hour: VecDeque<f64>,
    pub lowest: f64,
    pub per_hour: [u32; HOURS],
}

impl Api {
    pub fn new(fleet: &Fleet) -> Self {
        Self {
            now: 0.0,
            remaining: fleet.remaining_at_boot,
            last_hour: vec![0.0; fleet.burst].into(),
            lowest: fleet.limit(),
            per_hour: [0; _],
            fleet: fleet.clone(),
        }
    }

    pub fn advance_to(&mut self, now: f64) {
        let refill = (now - self.now) * (1.0 - self.fleet.others);
        (self.now, self.remaining) = (now, (self.remaining + refill).min(LIMIT));
        self.last_hour.drain(..self.last_hour.partition_point(|time| *time <= now - 3600.0));
    }

    /// What is left after this request, or else how long the API asks to wait.
    fn charge(&mut self) -> Result<f64, Option<Duration>> {
        if self.fleet.provider == "hetzner" {
            self.remaining -= (self.remaining >= 1.0).then_some(1.0).ok_or(None)?;
            return Ok(self.remaining);
        }
        let oldest = self.last_hour.iter().rev().nth(PER_MINUTE - 1);
        if let Some(wait) = oldest.map(|time| time + 60.0 - self.now).filter(|wait| *wait > 0.0) {
            return Err(Some(Duration::from_secs_f64(wait.ceil())));
        }
        self.last_hour.push_back(self.now);
        Some(self.fleet.limit() - self.last_hour.len() as f64)
            .filter(|left| *left >= 0.0)
            .ok_or(None)
    }

    fn answer(&self, path: &str) -> Value {
        let Fleet { agents, floating_ips, tells_totals, peers, .. } = self.fleet;
        if let Some(id) = path.strip_prefix("/servers/") {
            let id: u64 = id.parse().unwrap();
            let public_net =
                json!({"floating_ips": Vec::from_iter((id < floating_ips).then_some(id))});
            return json!({"server": {"id": id, "name": "a", "public_net": public_net}});
        }
        let floating = |id| json!({"id": id, "ip": format!("192.0.2.{id}"), "server": id});
        // One server stands for each page.
        let page: Option<u64> = path.rsplit_once("&page=").map(|(_, page)| page.parse().unwrap());
        let items = json!([{"id": page, "name": "a"}]);
        let paging = |size| {
            let pages = peers.div_ceil(size);
            (page.filter(|page| *page < pages).map(|page| page + 1), page.map_or(agents, |_| pages))
        };
        match path.split('?').next().unwrap() {
            "/servers" => {
                let (next, total) = paging(50);
                let paging =
                    json!({"next_page": next, "total_entries": tells_totals.then_some(total)});
                json!({"servers": items, "meta": {"pagination": paging}})
            }
            "/v2/droplets" if path.contains("type=gpus") => json!({"droplets": []}),
            "/v2/droplets" => {
                let (next, total) = paging(200);
                let next = next.map(|page| format!("https://api.digitalocean.com/?page={page}"));
                json!({"droplets": items, "links": {"pages": {"next": next}}, "meta": {"total": total}})
            }
            "/floating_ips" => {
                json!({"floating_ips": Vec::from_iter((0..floating_ips).map(floating))})
            }
            "/ssh_keys" | "/v2/account/keys" => json!({"ssh_keys": []}),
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
        let (limit, charged) = (api.fleet.limit() as u32, api.charge());
        let budget = Some(Budget { limit, remaining: charged.unwrap_or(0.0) as u32 });
        match charged {
            Ok(remaining) => api.lowest = api.lowest.min(remaining),
            Err(retry_after) => {
                return Ok(Reply { status: 429, budget, retry_after, ..Reply::default() });
            }
        }
        let hour = api.now as usize / 3600;
        api.per_hour[hour] += 1;
        Ok(Reply { status: 200, body: Some(api.answer(&request.path)), budget, ..Reply::default() })
    }

    fn hang_up(&mut self) {}
}
