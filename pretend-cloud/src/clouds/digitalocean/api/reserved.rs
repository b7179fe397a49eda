//! Reserved IPs, and the actions that move them. An action takes time, and meanwhile locks its
//! address and its droplets.

use std::time::Instant;

use serde_json::{Value, json};

use super::{Account, CREATED, error, page};
use crate::hetzner::Ending;
use crate::http::{Request, Response};

pub struct Reserved {
    pub ip: String,
    pub region: String,
    pub droplet: Option<u64>,
}

pub(super) struct Action {
    /// An index into the account's reserved IPs.
    address: usize,
    droplet: Option<u64>,
    ending: Ending,
    ends_at: Instant,
    status: &'static str,
}

impl Reserved {
    fn is_ipv6(&self) -> bool {
        self.ip.contains(':')
    }
}

impl Account {
    pub fn reserve(&mut self, ip: &str, droplet: Option<u64>) -> &mut Reserved {
        self.reserved.push(Reserved { ip: ip.into(), region: "fra1".into(), droplet });
        self.reserved.last_mut().unwrap()
    }

    /// Ends the actions whose time is up.
    pub fn advance(&mut self) {
        let is_due = |action: &&mut Action| {
            action.status == "in-progress" && action.ends_at <= Instant::now()
        };
        for action in self.actions.iter_mut().filter(is_due) {
            match action.ending {
                Ending::Never => {}
                Ending::Error => action.status = "errored",
                Ending::Success | Ending::AtOnce => {
                    action.status = "completed";
                    self.reserved[action.address].droplet = action.droplet;
                }
            }
        }
    }

    pub(super) fn held_by(&self, droplet: u64, ipv6: bool) -> Option<&str> {
        let is_it = |it: &&Reserved| it.droplet == Some(droplet) && it.is_ipv6() == ipv6;
        self.reserved.iter().find(is_it).map(|it| it.ip.as_str())
    }

    /// `rest` follows `/v2/reserved_ips` or `/v2/reserved_ipv6`.
    pub(super) fn route_reserved(
        &mut self,
        request: &Request,
        ipv6: bool,
        rest: &[&str],
    ) -> Option<Response> {
        let kind = if ipv6 { "reserved_ipv6" } else { "reserved_ip" };
        let of_family = |index: &usize| self.reserved[*index].is_ipv6() == ipv6;
        let all: Vec<usize> = (0..self.reserved.len()).filter(of_family).collect();
        let ip = rest.first().map(|ip| ip.replace("%3A", ":"));
        let found =
            all.iter().copied().find(|index| Some(&self.reserved[*index].ip) == ip.as_ref());
        Some(match (request.method.as_str(), rest) {
            ("GET", []) => page(request, &format!("{kind}s"), &all, &|it| self.describe_ip(*it)),
            ("GET", [_]) => Response::json(200, json!({kind: self.describe_ip(found?)})),
            ("POST", [_, "actions"]) => self.start(found?, &request.body)?,
            ("GET", [_, "actions", id]) if !ipv6 => self.action(id.parse().ok()?, 200)?,
            ("DELETE", [_]) => panic!("an address was given up for good"),
            _ => return None,
        })
    }

    pub(super) fn action(&self, id: usize, status: u16) -> Option<Response> {
        let action = self.actions.get(id.checked_sub(1)?)?;
        let action = json!({
            "id": id,
            "status": action.status,
            "type": if action.droplet.is_some() { "assign_ip" } else { "unassign_ip" },
            "started_at": CREATED,
            "completed_at": (action.status != "in-progress").then_some(CREATED),
            "resource_id": action.address + 1,
            "resource_type": "reserved_ip",
            "region_slug": self.reserved[action.address].region,
        });
        let is_shown = status == 201 || !self.hides_actions;
        is_shown.then(|| Response::json(status, json!({"action": action})))
    }

    fn start(&mut self, address: usize, body: &Value) -> Option<Response> {
        let droplet = match body["type"].as_str()? {
            "assign" => Some(body["droplet_id"].as_u64()?),
            "unassign" => None,
            _ => return None,
        };
        if let Some(message) = self.objection(address, droplet)? {
            return Some(error(422, "unprocessable_entity", message));
        }
        let ending = self.endings.pop_front().unwrap_or(Ending::Success);
        let takes = if ending == Ending::AtOnce { Default::default() } else { self.action_time };
        let ends_at = Instant::now() + takes;
        self.actions.push(Action { address, droplet, ending, ends_at, status: "in-progress" });
        self.advance();
        self.action(self.actions.len(), 201)
    }

    /// The outer `None` is for a droplet that does not exist.
    fn objection(&self, address: usize, droplet: Option<u64>) -> Option<Option<&'static str>> {
        let reserved = &self.reserved[address];
        let is_in_the_way = |action: &Action| {
            action.address == address || (droplet.is_some() && action.droplet == droplet)
        };
        Some(match droplet {
            _ if self.running().any(is_in_the_way) => Some("Droplet already has a pending event."),
            None => reserved.droplet.is_none().then_some("The reserved IP is not assigned."),
            Some(id) if self.droplet(id)?["region"]["slug"] != reserved.region => {
                Some("The droplet is in another region.")
            }
            Some(id) if self.held_by(id, reserved.is_ipv6()).is_some() => {
                Some("Droplet is already assigned to a reserved IP.")
            }
            Some(_) => {
                (self.refuses_direct_ipv6_moves && reserved.is_ipv6() && reserved.droplet.is_some())
                    .then_some("The reserved IPv6 is in use.")
            }
        })
    }

    fn running(&self) -> impl Iterator<Item = &Action> {
        self.actions.iter().filter(|action| action.status == "in-progress")
    }

    fn describe_ip(&self, address: usize) -> Value {
        let reserved @ Reserved { ip, region, droplet } = &self.reserved[address];
        let sees_droplets = !self.withheld_scopes.contains(&"droplet:read");
        let droplet = droplet.filter(|_| sees_droplets).and_then(|id| self.droplet(id));
        if reserved.is_ipv6() {
            return json!({"ip": ip, "droplet": droplet, "region_slug": region, "reserved_at": CREATED});
        }
        let locked = self.running().any(|action| action.address == address);
        let region = json!({"slug": region, "name": "A city", "available": true});
        json!({"ip": ip, "droplet": droplet, "region": region, "locked": locked, "project_id": "p-1"})
    }
}
