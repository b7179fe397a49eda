//! Moving reserved IPs between droplets.

use std::net::IpAddr;
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use ureq::http::Method;

use super::DigitalOcean;
use super::paging::List;
use crate::api::addresses::{self, Addresses, Moved, PUT_BACK_TIME, after_put_back};
use crate::api::client::{Body, Lenient};
use crate::api::servers::parse_id;
use crate::api::{Client, Failure, Outcome};
use crate::instance::{Claim, Instance, Place};

#[derive(Deserialize)]
pub struct ReservedIp {
    pub ip: IpAddr,
    droplet: Option<Holder>,
    /// An action is under way. Only IPv4 tells.
    locked: Option<bool>,
    /// Of IPv4.
    region: Lenient<Region>,
    /// Of IPv6.
    region_slug: Option<String>,
}

#[derive(Deserialize)]
struct Holder {
    id: u64,
}

#[derive(Deserialize)]
struct Region {
    slug: String,
}

#[derive(Deserialize)]
struct Action {
    id: u64,
    status: String,
}

/// What an address is to come to.
#[derive(Clone, Copy)]
enum Goal {
    On(u64),
    Off(u64),
}

struct Mover<'a> {
    client: &'a mut Client,
    ip: IpAddr,
}

impl Addresses for DigitalOcean {
    fn set_held(
        &self,
        client: &mut Client,
        instance: &Instance,
        ip: IpAddr,
        held: bool,
    ) -> Result<(Claim, Moved), Failure> {
        addresses::refuse_alias(instance, ip, "a reserved IP")?;
        let (mut mover, me) = (Mover { client, ip }, parse_id(&instance.id)?);
        let found = mover.read()?;
        let moved = Moved::of(held, found.holder().map(|id| id.to_string()), &instance.id);
        if held {
            let region = found.region_slug.as_ref().or(found.region.0.as_ref().map(|it| &it.slug));
            addresses::require_place(instance, ip, "region", region)?;
            mover.claim(me, found)?;
        } else {
            if found.holder().is_none() && instance.floating_ips.contains(&ip) {
                // A token that may not see droplets shows every address as free. This names the scope.
                mover.client.get(&format!("/v2/droplets/{me}"))?;
            }
            mover.reach(Goal::Off(me), found)?;
        }
        let place = if ip.is_ipv4() { Place::Translated } else { Place::Loopback };
        Ok((Claim { address: ip, network_id: None, held, place: Some(place) }, moved))
    }
}

pub fn list(client: &mut Client, ipv6: bool) -> Result<Vec<ReservedIp>, Failure> {
    let (route, items) = match ipv6 {
        true => ("/v2/reserved_ipv6?", "/reserved_ipv6s"),
        false => ("/v2/reserved_ips?", "/reserved_ips"),
    };
    List { noun: "list of reserved IPs", route, items }
        .read(client, |it: &ReservedIp| it.ip.to_string())
}

impl ReservedIp {
    fn holder(&self) -> Option<u64> {
        self.droplet.as_ref().map(|droplet| droplet.id)
    }

    fn has_reached(&self, goal: Goal) -> bool {
        match goal {
            Goal::On(droplet) => self.holder() == Some(droplet),
            Goal::Off(droplet) => self.holder() != Some(droplet),
        }
    }
}

impl Mover<'_> {
    fn claim(&mut self, me: u64, found: ReservedIp) -> Result<(), Failure> {
        let refusal = match self.reach(Goal::On(me), found) {
            Err(failure) if failure.is_objection() => failure,
            other => return other,
        };
        let Ok(all) = list(self.client, self.ip.is_ipv6()) else { return Err(refusal) };
        match all.iter().find(|reserved| reserved.holder() == Some(me)).map(|own| own.ip) {
            Some(own) if own == self.ip => return Ok(()),
            Some(own) => {
                return Err(refusal.and(&format!(
                    "A droplet holds one reserved IP of a family, so first run: agent ip release {own}"
                )));
            }
            None => {}
        }
        // That IPv6 moves in one step is not documented.
        let current = all.into_iter().find(|reserved| reserved.ip == self.ip);
        let taken = current.filter(|_| self.ip.is_ipv6()).and_then(|it| Some((it.holder()?, it)));
        let Some((holder, current)) = taken else { return Err(refusal) };
        self.reach(Goal::Off(holder), current)
            .map_err(|failure| addresses::may_have_left(failure, &format!("server {holder}")))?;
        let Err(failure) = self.read().and_then(|free| self.reach(Goal::On(me), free)) else {
            return Ok(());
        };
        self.client.allow_at_least(PUT_BACK_TIME);
        let put_back = match self.read() {
            Ok(current) if current.holder() == Some(me) => return Ok(()),
            Ok(current) if current.holder().is_some() => return Err(failure),
            read => read.and_then(|free| self.reach(Goal::On(holder), free)),
        };
        Err(after_put_back(failure, put_back, &format!("server {holder}")))
    }

    /// An unassign names no droplet, so nothing is sent but on the strength of a fresh read.
    fn reach(&mut self, goal: Goal, mut current: ReservedIp) -> Result<(), Failure> {
        let (mut waits, mut failures) = (0, 0);
        loop {
            let is_locked = current.locked == Some(true);
            // A lock on what another droplet holds is no business of a release.
            let is_others = matches!(goal, Goal::Off(_)) && current.holder().is_some();
            if current.has_reached(goal) && (!is_locked || is_others) {
                return Ok(());
            }
            let failure = match (!is_locked).then(|| self.start(goal)) {
                Some(Ok(started)) => return self.wait_for(&started, goal),
                Some(Err(failure)) => failure,
                None => self.locked(),
            };
            // An action takes some ten seconds, so only the deadline ends the wait for one.
            let goes_on = if failure.outcome == Outcome::Busy {
                waits += 1;
                self.client.pause(waits, Duration::ZERO)
            } else {
                failures += 1;
                self.client.waits_out(&failure, failures)
            };
            if !goes_on {
                return Err(failure);
            }
            current = self.read()?;
        }
    }

    fn start(&mut self, goal: Goal) -> Result<Body, Failure> {
        let body = match goal {
            Goal::On(droplet) => json!({"type": "assign", "droplet_id": droplet}),
            Goal::Off(_) => json!({"type": "unassign"}),
        };
        self.client.send_once(Method::POST, &format!("{}/actions", self.path()), body)
    }

    fn wait_for(&mut self, started: &Body, goal: Goal) -> Result<(), Failure> {
        let Action { id, status } = self.client.read(started, "/action", "action")?;
        let (mut status, mut polls) = (Some(status), 0);
        let failure = loop {
            polls += 1;
            // An action may appear late or never, so without one the address itself tells.
            let is_in_doubt = status.as_ref().is_none_or(|status| status == "errored");
            if is_in_doubt && self.read().is_ok_and(|current| current.has_reached(goal)) {
                return Ok(());
            }
            match status.as_deref() {
                Some("completed") => return Ok(()),
                Some("errored") => {
                    break Failure::refused(
                        "failed, and the API tells no cause; try again".to_owned(),
                    );
                }
                _ if self.client.pause(polls, Duration::ZERO) => {}
                _ => break addresses::still_running(),
            }
            let reply = self.client.get_once(&format!("/v2/actions/{id}")).ok();
            status = reply.and_then(|body| body.read("/action")).map(|it: Action| it.status);
        };
        Err(self.client.failure(&format!("action {id} on {}", self.ip), failure))
    }

    fn read(&mut self) -> Result<ReservedIp, Failure> {
        let body = self.client.get(&self.path()).map_err(|failure| {
            match failure.is_not_found() {
            true => failure.and(&format!(
                "{} is not a reserved IP of this account; check the address and the token's team",
                self.ip
            )),
            false => failure,
        }
        })?;
        let envelope = if self.ip.is_ipv4() { "/reserved_ip" } else { "/reserved_ipv6" };
        let found = body.read(envelope).filter(|found: &ReservedIp| found.ip == self.ip);
        found.ok_or_else(|| self.client.unexpected("reserved IP"))
    }

    fn path(&self) -> String {
        format!(
            "/v2/{}/{}",
            if self.ip.is_ipv4() { "reserved_ips" } else { "reserved_ipv6" },
            self.ip
        )
    }

    fn locked(&self) -> Failure {
        let problem =
            "it is locked by an action that is still running; try again, or raise --timeout";
        self.client.failure(&self.ip.to_string(), Failure::new(Outcome::Busy, problem.to_owned()))
    }
}
