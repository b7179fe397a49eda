//! Taking back what the agent added. It needs no metadata.

use std::net::IpAddr;
use std::time::Instant;

use super::pass::Pass;
use super::{lock, no_netlink};
use crate::config::Settings;
use crate::error::Result;
use crate::host;
use crate::host::network::Network;
use crate::plan::network::Interest;
use crate::plan::{self, Change, Plan};
use crate::store::resolver_reload;

pub fn preview(settings: &Settings) -> Result<Plan> {
    Ok(run(Pass::previewing(&mut Network::open().map_err(no_netlink)?), settings))
}

pub fn perform(settings: &Settings, deadline: Instant) -> Result<Plan> {
    let mut plan = Plan::default();
    let _lock = lock(deadline, &mut plan)?;
    plan.append(run(
        Pass::applying(&mut Network::open().map_err(no_netlink)?, &|_| true),
        settings,
    ));
    Ok(plan)
}

/// The network goes last: losing it may end the session that runs this.
fn run(mut pass: Pass, settings: &Settings) -> Plan {
    pass.load_state();
    let mut changes = Vec::new();
    let hostname = pass.read("/etc/hosts", host::hostname::observe());
    changes.extend(hostname.as_ref().and_then(plan::hostname::revert));
    changes.extend(
        pass.read("/etc/resolv.conf", host::dns::observe(resolver_reload::is_due()))
            .iter()
            .flat_map(plan::dns::revert),
    );
    let recorded = Some(pass.state.now.ssh.user.clone()).filter(|user| !user.is_empty());
    if let Some(user) = &recorded {
        let file = pass.read(&format!("{user}'s authorized_keys"), host::ssh::read(user));
        changes.extend(file.and_then(|file| plan::ssh::revert(&file, user)));
    }
    // The state may be lost, or older than the settings.
    if recorded.as_ref() != Some(&settings.ssh.user) {
        let file = host::ssh::read(&settings.ssh.user).unwrap_or_default();
        changes.extend(plan::ssh::revert(&file, &settings.ssh.user));
    }
    pass.perform(Plan { changes, problems: Vec::new() });
    pass.state.now.ssh = Default::default();
    pass.store_state();
    pass.links(&Interest::default(), &plan::network::revert);
    pass.finish()
}

/// How a change would cut off the SSH session that arrived at `session_address`.
pub fn danger(change: &Change, session_address: IpAddr) -> Option<String> {
    match change {
        Change::RemoveAddress { net, .. } if net.addr() == session_address => {
            Some(format!("remove {session_address}, the address that this SSH session uses"))
        }
        Change::RemoveRoute { route, .. } if route.source == Some(session_address) => {
            Some(format!("remove a route that this SSH session may need ({})", change.detail()))
        }
        Change::AuthorizedKeys { user, content, .. } if !plan::ssh::has_keys(content) => {
            Some(format!("leave {user} without any SSH key"))
        }
        _ => None,
    }
}
