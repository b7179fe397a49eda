//! Taking back what the agent added. It needs no metadata.

use std::net::IpAddr;

use super::apply::Rounds;
use super::change::change;
use super::kept::Kept;
use super::observe::or_report;
use super::{APPLY_TIMEOUT, Context, lock, open_network, require_root};
use crate::config::Settings;
use crate::error::{Error, Result};
use crate::host::{self, process};
use crate::plan::network::Interest;
use crate::plan::sshd::USUAL_FILE;
use crate::plan::{self, Area, Change, Plan, Seen, Step};
use crate::store::{resolver_reload, watch_report};

const AREAS: [Area; 2] = [Area::Ssh, Area::Links];

pub fn preview(settings: &Settings) -> Result<Plan> {
    let mut plan = Plan::default();
    let kept = Kept::load(&AREAS, false, &mut plan);
    plan.changes = in_files(settings, &kept, &mut plan);
    let observed = open_network()?.observe(&Interest::default(), &kept.ledger);
    if let Some(observed) = or_report("the network's state", observed, &mut plan) {
        plan.append(plan::network::revert(&observed));
    }
    Ok(plan)
}

/// The network goes last: losing it may end the session that runs this.
pub fn perform(context: &Context, force: bool) -> Result<Plan> {
    require_root("revert", &[Step::Network])?;
    if !force {
        refuse_if_unwise(&context.settings)?;
    }
    let (mut network, mut done) = (open_network()?, Plan::default());
    let _lock = lock(context.deadline(APPLY_TIMEOUT), &mut done)?;
    let mut kept = Kept::load(&AREAS, true, &mut done);

    let changes = in_files(&context.settings, &kept, &mut done);
    change(&mut network, &Plan { changes, problems: Vec::new() }, &|_| true, &mut done);
    kept.state.now.ssh = Default::default();
    kept.state.store(&mut done);

    let (mut rounds, state) = (Rounds::of(Area::Links), kept.state.now.clone());
    while let Some(done) = rounds.next() {
        let observed = network.observe(&Interest::default(), &kept.ledger);
        let Some(observed) = or_report("the network's state", observed, done) else { break };
        let plan = plan::network::revert(&observed);
        kept.store_ahead(&Seen::Links(observed), &plan.changes, state.clone(), done);
        let unmade = change(&mut network, &plan, &|_| true, done);
        kept.note(&plan.changes, done, None);
        rounds.note(&unmade);
    }
    done.append(rounds.done);
    Ok(done)
}

fn in_files(settings: &Settings, kept: &Kept, report: &mut Plan) -> Vec<Change> {
    let hosts = or_report("/etc/hosts", host::hosts::read(&[]), report);
    let mut changes = Vec::from_iter(hosts.as_deref().and_then(plan::hostname::revert));
    let dns = or_report("/etc/resolv.conf", host::dns::observe(resolver_reload::is_due()), report);
    changes.extend(dns.iter().flat_map(plan::dns::revert));
    // The state may be lost, or older than the settings.
    let recorded = &kept.state.now.ssh.user;
    let mut users = vec![recorded, &settings.ssh.user];
    users.dedup();
    for user in users.into_iter().filter(|user| !user.is_empty()) {
        let mut paths = vec![USUAL_FILE.to_owned()];
        paths.extend(host::ssh::path_of(user).ok().filter(|path| path != USUAL_FILE));
        for path in paths {
            let file = match host::ssh::read_at(user, &path) {
                file if user == recorded => or_report(&format!("{user}'s {path}"), file, report),
                file => file.ok(),
            };
            changes.extend(file.and_then(|file| plan::ssh::revert(&file, user, &path)));
        }
    }
    changes
}

fn refuse_if_unwise(settings: &Settings) -> Result<()> {
    if watch_report::load().is_some() {
        return Err(Error::failed(
            "`agent watch` is running and would put everything back; stop it first with \
             `systemctl stop metadata-agent`",
        ));
    }
    let Some(address) = process::ssh_session_address() else { return Ok(()) };
    let plan = preview(settings)?;
    match plan.changes.iter().find_map(|change| danger(change, address)) {
        None => Ok(()),
        Some(danger) => Err(Error::failed(format!(
            "nothing was removed, because that would {danger}. See `agent revert --dry-run`; if \
             you have another way in, add --force"
        ))),
    }
}

/// How a change would cut off the SSH session that arrived at `session_address`.
fn danger(change: &Change, session_address: IpAddr) -> Option<String> {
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
