//! Moving floating and alias IPs between servers. Only the API is asked, never the old holder.

use std::net::IpAddr;
use std::time::Duration;

use serde_json::json;

use super::action::Step;
use super::{FloatingIp, Project, Selector, Server};
use crate::api::{Failure, Outcome};
use crate::text::quoted;

const PUT_BACK_TIME: Duration = Duration::from_secs(15);

#[derive(Clone, Copy)]
pub struct Alias {
    pub network: u64,
    pub ip: IpAddr,
}

/// What a claim or a release found to do.
#[derive(PartialEq)]
pub enum Moved {
    Nothing,
    /// The address had, or now has, no other holder.
    Alone,
    From(String),
}

impl Project<'_> {
    /// The floating IP that is, or whose /64 holds, `ip`.
    pub fn floating_ip(&mut self, ip: IpAddr) -> Result<FloatingIp, Failure> {
        let found = self.floating_ips()?.into_iter().find(|floating| floating.range.contains(&ip));
        found.ok_or_else(|| {
            Failure::refused(format!(
                "{ip} is neither a floating IP of this project nor inside a private network of \
                 this server; check the address and the token's project"
            ))
        })
    }

    pub fn claim_floating(&mut self, floating: &FloatingIp, me: u64) -> Result<Moved, Failure> {
        let ip = floating.address();
        let moved = match floating.server {
            Some(holder) if holder == me => return Ok(Moved::Nothing),
            Some(holder) => Moved::From(format!("server {holder}")),
            None => Moved::Alone,
        };
        match self.assign(floating, me) {
            Err(failure) if failure.code == "floating_ip_assigned" => {}
            other => return other.map(|()| moved),
        }
        // The API would not move it in one step, or another claim came first.
        let current = self.floating_ip(ip)?;
        let Some(holder) = current.server.filter(|holder| *holder != me) else {
            return self.assign(&current, me).map(|()| moved);
        };
        self.release_floating(&current, holder)?;
        let free = FloatingIp { server: None, ..current };
        let Err(failure) = self.assign(&free, me) else { return Ok(moved) };
        self.0.allow_at_least(PUT_BACK_TIME);
        let put_back = self.floating_ip(ip).and_then(|current| self.assign(&current, holder));
        Err(after_put_back(failure, put_back, &format!("server {holder}")))
    }

    /// Leaves the address alone if another server holds it.
    pub fn release_floating(&mut self, floating: &FloatingIp, me: u64) -> Result<Moved, Failure> {
        self.converge_floating(floating, "unassign", None, &|holder| holder != Some(me))?;
        Ok(if floating.server == Some(me) { Moved::Alone } else { Moved::Nothing })
    }

    pub fn claim_alias(&mut self, alias: Alias, me: u64) -> Result<Moved, Failure> {
        let own = self.server(me)?;
        if alias.list_on(&own)?.contains(&alias.ip) {
            return Ok(Moved::Nothing);
        }
        let Some(holder) = self.holder_of(alias)? else {
            return self.set_alias(alias, me, true, Some(own)).map(|()| Moved::Alone);
        };
        let (holder_id, name) = (holder.id, format!("server {}", quoted(&holder.name)));
        match self.set_alias(alias, holder_id, false, Some(holder)) {
            Err(failure) if failure.outcome == Outcome::Unknown => {
                return Err(failure.and(&format!("The alias may have left {name}: claim it again")));
            }
            // A holder that was deleted meanwhile has let go.
            Err(failure) if !failure.is_not_found() => return Err(failure),
            _ => {}
        }
        let Err(failure) = self.set_alias(alias, me, true, None) else {
            return Ok(Moved::From(name));
        };
        self.0.allow_at_least(PUT_BACK_TIME);
        let has_arrived = |own: Server| alias.list_on(&own).is_ok_and(|l| l.contains(&alias.ip));
        if failure.outcome == Outcome::Unknown && self.server(me).is_ok_and(has_arrived) {
            return Ok(Moved::From(name));
        }
        Err(after_put_back(failure, self.set_alias(alias, holder_id, true, None), &name))
    }

    pub fn release_alias(&mut self, alias: Alias, me: u64) -> Result<Moved, Failure> {
        let own = self.server(me)?;
        if !alias.list_on(&own)?.contains(&alias.ip) {
            return Ok(Moved::Nothing);
        }
        self.set_alias(alias, me, false, Some(own)).map(|()| Moved::Alone)
    }

    fn assign(&mut self, floating: &FloatingIp, server: u64) -> Result<(), Failure> {
        self.converge_floating(floating, "assign", Some(server), &|holder| holder == Some(server))
    }

    fn converge_floating(
        &mut self,
        floating: &FloatingIp,
        action: &str,
        server: Option<u64>,
        is_done: &dyn Fn(Option<u64>) -> bool,
    ) -> Result<(), Failure> {
        let mut just_read = Some(floating.server);
        self.converge(&mut |project| {
            let holder = match just_read.take() {
                Some(holder) => holder,
                None => project.floating_ip(floating.address())?.server,
            };
            Ok((!is_done(holder)).then(|| Step {
                path: format!("/floating_ips/{}/actions/{action}", floating.id),
                body: server.map_or(json!({}), |server| json!({"server": server})),
            }))
        })
    }

    fn holder_of(&mut self, alias: Alias) -> Result<Option<Server>, Failure> {
        for server in self.servers(&Selector::default())? {
            let Some(attachment) = server.attachment(alias.network) else { continue };
            if attachment.aliases.contains(&alias.ip) {
                return Ok(Some(server));
            }
            if attachment.ip == alias.ip {
                return Err(Failure::refused(format!(
                    "{} is the main address of server {}, which cannot be moved; use an alias IP",
                    alias.ip,
                    quoted(&server.name)
                )));
            }
        }
        Ok(None)
    }

    /// The API replaces a server's whole list, so this edits the list that it has just read.
    fn set_alias(
        &mut self,
        alias: Alias,
        server: u64,
        wanted: bool,
        mut just_read: Option<Server>,
    ) -> Result<(), Failure> {
        self.converge(&mut |project| {
            let current = just_read.take().map_or_else(|| project.server(server), Ok)?;
            let list = alias.list_on(&current)?;
            let others = list.iter().filter(|ip| **ip != alias.ip);
            let edited: Vec<String> =
                others.chain(wanted.then_some(&alias.ip)).map(ToString::to_string).collect();
            Ok((list.contains(&alias.ip) != wanted).then(|| Step {
                path: format!("/servers/{server}/actions/change_alias_ips"),
                body: json!({"network": alias.network, "alias_ips": edited}),
            }))
        })
    }
}

impl Alias {
    fn list_on(self, server: &Server) -> Result<&[IpAddr], Failure> {
        let attachment = server.attachment(self.network).ok_or_else(|| {
            let name = quoted(&server.name);
            Failure::refused(format!("server {name} is not attached to network {}", self.network))
        })?;
        Ok(&attachment.aliases)
    }
}

fn after_put_back(failure: Failure, put_back: Result<(), Failure>, holder: &str) -> Failure {
    failure.and(&match put_back {
        Ok(()) => format!("The address was put back on {holder}"),
        Err(second) => format!(
            "Putting the address back on {holder} failed too, so no server may have it now: claim \
             it again ({})",
            second.message
        ),
    })
}
