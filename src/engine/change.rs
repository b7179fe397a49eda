//! Making a plan's changes.

use std::io;

use super::fail;
use crate::host::{self, network::Network};
use crate::plan::{Change, Plan};
use crate::store::resolver_reload;

/// Carries on past a change that fails. `done` gets the plan's problems and the changes that were
/// made; those that failed or were held back are returned.
pub fn change(
    network: &mut Network,
    plan: &Plan,
    allows: &dyn Fn(&Change) -> bool,
    done: &mut Plan,
) -> Vec<Change> {
    done.append(Plan { changes: Vec::new(), problems: plan.problems.clone() });
    let mut unmade = Vec::new();
    for change in &plan.changes {
        if !allows(change) || lacks_groundwork(change, &unmade, allows) {
            unmade.push(change.clone());
            continue;
        }
        match make(network, change) {
            Ok(true) => done.changes.push(change.clone()),
            Ok(false) => {}
            Err(error) => {
                let (verb, thing) = (change.action().name(), change.topic().1);
                fail(done, &format!("{verb} {thing} {}", change.detail()), &error);
                unmade.push(change.clone());
            }
        }
    }
    unmade
}

/// A way in stays until its successor is there, and a route waits for what was held back.
fn lacks_groundwork(change: &Change, unmade: &[Change], allows: &dyn Fn(&Change) -> bool) -> bool {
    let Change::AddRoute { device, route, .. } = change else {
        return change.awaits_replacement() && !unmade.is_empty();
    };
    unmade.iter().filter(|other| !allows(other)).any(|other| match other {
        Change::AddAddress { net, .. } => route.source == Some(net.addr()),
        other => matches!(other, Change::LinkUp { .. }) && other.device() == Some(device),
    })
}

/// Returns false if someone else has just made it.
fn make(network: &mut Network, change: &Change) -> io::Result<bool> {
    match change {
        Change::KernelHostname { to, .. } => host::hostname::set_in_kernel(to)?,
        Change::HostnameFile { to } => host::hostname::write_file(to)?,
        Change::Hosts { content, .. } | Change::PeerHosts { content, .. } => {
            host::hosts::write(content)?
        }
        Change::ResolvConf { content, .. } => host::dns::write_resolv_conf(content)?,
        Change::Resolved { content, .. } => {
            resolver_reload::set_due(true)?;
            host::dns::set_drop_in(content.as_deref())?;
            resolver_reload::set_due(false)?;
        }
        Change::AuthorizedKeys { user, path, content, .. } => {
            host::ssh::write_at(user, path, content)?
        }
        _ => return network.perform(change),
    }
    Ok(true)
}
