//! Moving floating and alias IPs between servers.

use std::net::IpAddr;

use serde_json::json;

use super::action::Step;
use super::replies::{FloatingIp, Server};
use super::{Hetzner, Project};
use crate::api::addresses::{Addresses, Moved, PUT_BACK_TIME, after_put_back, may_have_left};
use crate::api::selector::Selector;
use crate::api::servers::parse_id;
use crate::api::{Client, Failure, Outcome};
use crate::instance::{Claim, Instance};
use crate::text::quoted;

#[derive(Clone, Copy)]
struct Alias {
    network: u64,
    ip: IpAddr,
}

impl Addresses for Hetzner {
    fn set_held(
        &self,
        client: &mut Client,
        instance: &Instance,
        ip: IpAddr,
        held: bool,
    ) -> Result<(Claim, Moved), Failure> {
        let (mut project, me) = (Project(client), parse_id(&instance.id)?);
        if let Some(network_id) = network_around(instance, ip) {
            let alias = Alias { network: parse_id(network_id)?, ip };
            let moved = if held {
                project.claim_alias(alias, me)
            } else {
                project.release_alias(alias, me)
            };
            return Ok((
                Claim { address: ip, network_id: Some(network_id.to_owned()), held, place: None },
                moved?,
            ));
        }
        let floating = project.floating_ip(ip)?;
        let (range, address) = (floating.ip.0, floating.ip.host());
        if ip != address && ip != range.network() {
            log::warn!("all of {range} moves, and the agent keeps only {address} of it");
        }
        if held && floating.blocked == Some(true) {
            log::warn!(
                "Hetzner has blocked {address}, so it will carry no traffic; ask their support"
            );
        }
        let moved = if held {
            project.claim_floating(&floating, me)
        } else {
            project.release_floating(&floating, me)
        };
        Ok((Claim { address, network_id: None, held, place: None }, moved?))
    }
}

/// The id of the private network that holds `ip`. Where ranges overlap, the subnet decides.
fn network_around(instance: &Instance, ip: IpAddr) -> Option<&str> {
    let networks = || instance.nics.iter().filter_map(|nic| nic.network());
    let by_subnet = networks().find(|network| network.subnet.contains(&ip));
    by_subnet.or_else(|| networks().find(|network| network.network.contains(&ip)))?.id.as_deref()
}

impl Project<'_> {
    /// The floating IP that is, or whose /64 holds, `ip`.
    fn floating_ip(&mut self, ip: IpAddr) -> Result<FloatingIp, Failure> {
        let found = self.floating_ips()?.into_iter().find(|floating| floating.ip.0.contains(&ip));
        found.ok_or_else(|| {
            Failure::refused(format!(
                "{ip} is neither a floating IP of this project nor inside a private network of \
                 this server; check the address and the token's project"
            ))
        })
    }

    fn claim_floating(&mut self, floating: &FloatingIp, me: u64) -> Result<Moved, Failure> {
        let ip = floating.ip.host();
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
    fn release_floating(&mut self, floating: &FloatingIp, me: u64) -> Result<Moved, Failure> {
        self.converge_floating(floating, "unassign", None, &|holder| holder != Some(me))?;
        Ok(if floating.server == Some(me) { Moved::Alone } else { Moved::Nothing })
    }

    fn claim_alias(&mut self, alias: Alias, me: u64) -> Result<Moved, Failure> {
        let own = self.server(me)?;
        if alias.list_on(&own)?.contains(&alias.ip) {
            return Ok(Moved::Nothing);
        }
        let Some(holder) = self.holder_of(alias)? else {
            return self.set_alias(alias, me, true, Some(own)).map(|()| Moved::Alone);
        };
        let (holder_id, name) = (holder.id, format!("server {}", quoted(&holder.name)));
        match self.set_alias(alias, holder_id, false, Some(holder)) {
            // A holder that was deleted meanwhile has let go.
            Err(failure) if !failure.is_not_found() => return Err(may_have_left(failure, &name)),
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

    fn release_alias(&mut self, alias: Alias, me: u64) -> Result<Moved, Failure> {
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
                None => project.floating_ip(floating.ip.host())?.server,
            };
            Ok((!is_done(holder)).then(|| Step {
                path: format!("/floating_ips/{}/actions/{action}", floating.id),
                body: server.map_or(json!({}), |server| json!({"server": server})),
            }))
        })
    }

    fn holder_of(&mut self, alias: Alias) -> Result<Option<Server>, Failure> {
        for server in self.servers(&Selector::default())? {
            let Some((main, aliases)) = server.addresses_on(alias.network) else { continue };
            if aliases.contains(&alias.ip) {
                return Ok(Some(server));
            }
            if main == alias.ip {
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
    fn list_on(self, server: &Server) -> Result<Vec<IpAddr>, Failure> {
        let (_, aliases) = server.addresses_on(self.network).ok_or_else(|| {
            let name = quoted(&server.name);
            Failure::refused(format!("server {name} is not attached to network {}", self.network))
        })?;
        Ok(aliases)
    }
}
