//! Looking at one area of the host.

use std::io;

use super::fail;
use super::kept::Kept;
use crate::config::{HostnameMode, Settings, SshMode, SshSettings};
use crate::host::network::Network;
use crate::host::{self, explain};
use crate::instance::Instance;
use crate::plan::network::{Interest, Observed};
use crate::plan::{self, Area, Plan, Seen, Severity};
use crate::store::{first_boot, resolver_reload};

/// `None` if there is nothing to decide, or if the area cannot be read, which is then reported.
/// What user data settled at the first boot is not decided again.
pub fn observe(
    area: Area,
    network: &mut Network,
    instance: &Instance,
    settings: &Settings,
    kept: &Kept,
    report: &mut Plan,
) -> Option<Seen> {
    let (what, seen) = match area {
        Area::Hostname
            if settings.hostname.mode == HostnameMode::Auto
                && (first_boot::chosen_hostname(&instance.id).is_some()
                    || first_boot::is_about_to_name(&instance.id)) =>
        {
            return None;
        }
        Area::Ssh if settings.ssh.user == "root" && first_boot::root_is_shut_out(&instance.id) => {
            return None;
        }
        Area::Hostname => (
            "the hostname",
            host::hostname::observe(instance.hostname.as_ref()).map(Seen::Hostname),
        ),
        // Without the setting there is only an old block to clear away, which is not worth a failure.
        Area::Peers if settings.peer_hosts.is_none() => {
            return host::hosts::read(&[]).ok().map(Seen::Peers);
        }
        Area::Peers => {
            let names = Vec::from_iter(instance.peers.as_ref()?.iter().map(|it| it.name.as_str()));
            ("/etc/hosts", host::hosts::read(&names).map(Seen::Peers))
        }
        Area::Links => {
            let observed = network.observe(&Interest::of(instance), &kept.ledger);
            (
                "the network's state",
                observed.map(|observed| Seen::Links(Observed { may_raise: true, ..observed })),
            )
        }
        Area::Dns => {
            ("/etc/resolv.conf", host::dns::observe(resolver_reload::is_due()).map(Seen::Dns))
        }
        Area::Ssh => return keys(instance, &settings.ssh, kept, report),
    };
    or_report(what, seen, report)
}

pub fn or_report<T>(what: &str, read: io::Result<T>, report: &mut Plan) -> Option<T> {
    read.inspect_err(|error| fail(report, &format!("read {what}"), error)).ok()
}

fn keys(
    instance: &Instance,
    settings: &SshSettings,
    kept: &Kept,
    report: &mut Plan,
) -> Option<Seen> {
    if !plan::ssh::is_due(instance, settings, &kept.state.now.ssh) {
        return None;
    }
    let error = match host::ssh::observe(&settings.user) {
        Ok(observed) => return Some(Seen::Ssh(observed)),
        Err(error) => error,
    };
    let severity = match settings.mode {
        SshMode::Auto if instance.ssh_keys.is_empty() && !settings.from_api => return None,
        _ if !kept.may_write && error.kind() == io::ErrorKind::PermissionDenied => Severity::Notice,
        SshMode::Sync => Severity::Failure,
        _ => Severity::Warning,
    };
    let message = format!("{}'s authorized_keys is left alone: {}", settings.user, explain(&error));
    report.report(severity, message);
    None
}
