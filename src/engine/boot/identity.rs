//! The host keys and the machine id of a new server.

use super::Run;
use crate::host::boot::identity::{self as host, KeyPair};
use crate::host::boot::{checkers, tools};
use crate::plan::boot::identity::{self as plan, KINDS};
use crate::store::since_boot;

const RENEW_MACHINE_ID: &str = "give this clone a new machine id, which programs that are running \
                                already take up only at the next reboot";

pub fn run(run: &mut Run) {
    // On an image, systemd has made one at the start of this boot.
    if run.journal.is_clone {
        run.perform(RENEW_MACHINE_ID, &mut host::renew_machine_id);
    }
    if !host::has_openssh() {
        return log::info!("note: identity: no host key is made, since OpenSSH is not installed");
    }
    let (given, _) = put_given_keys(run);
    let (ssh, present) = (&run.user_data.config.ssh, host::key_kinds());
    let keys = plan::plan(ssh, &present, &given, since_boot::has_fresh_host_keys());
    let made = make(run, &keys.make);
    // A key that could not be made anew is still another server's.
    let not_renewed =
        keys.make.iter().filter(|kind| !made.contains(kind)).map(|kind| kind.to_string());
    let stale =
        Vec::from_iter(not_renewed.filter(|kind| present.contains(kind)).chain(keys.remove));
    if !made.is_empty() || !given.is_empty() || present.len() > stale.len() {
        for kind in stale {
            run.perform(&format!("remove the old {kind} host key"), &mut || {
                host::remove_key(&kind)
            });
        }
    }
    if !run.dry_run {
        since_boot::set_fresh_host_keys(false).ok();
    }
    announce(run);
}

/// For a boot at which the step is not due, or cannot tell: only where there is no host key.
pub fn make_missing_keys(run: &mut Run) {
    if !host::key_kinds().is_empty() || !host::has_openssh() || make(run, &KINDS).is_empty() {
        return;
    }
    // Someone may accept them before the metadata is back, so the step will keep them.
    if !run.dry_run {
        since_boot::set_fresh_host_keys(true).ok();
    }
    announce(run);
}

/// Puts the host keys of `ssh_keys` in place, unless they are. The users step calls it too.
pub fn install_given_keys(run: &mut Run) {
    if let (_, true) = put_given_keys(run) {
        announce(run);
    }
}

/// Returns the kinds that are in place, and whether any was not.
fn put_given_keys(run: &mut Run) -> (Vec<&'static str>, bool) {
    let (mut kinds, mut has_changed) = (Vec::new(), false);
    for key in &run.user_data.config.ssh.host_keys {
        let (kind, private) = (key.kind, key.private.expose());
        let mut install = || KeyPair::check(kind, private, key.public.as_deref())?.install(kind);
        if !host::has_key(kind, private) {
            if !run.perform(&format!("install the {kind} host key of ssh_keys"), &mut install) {
                continue;
            }
            has_changed = true;
        }
        kinds.push(kind);
        if let Some(text) = key.certificate.as_ref().filter(|it| !host::has_certificate(kind, it)) {
            let what = format!("install the {kind} host certificate of ssh_keys");
            has_changed |= run.perform(&what, &mut || host::install_certificate(kind, text));
        }
    }
    (kinds, has_changed)
}

/// Returns the kinds that were made.
fn make(run: &mut Run, kinds: &[&'static str]) -> Vec<&'static str> {
    let is_made = |kind: &&str| {
        run.perform(&format!("make a new {kind} host key"), &mut || {
            KeyPair::make(kind)?.install(kind)
        })
    };
    kinds.iter().copied().filter(is_made).collect()
}

/// The marks are cloud-init's, which tools that read the console look for.
fn announce(run: &mut Run) {
    if run.dry_run {
        return;
    }
    let mut text = "-----BEGIN SSH HOST KEY FINGERPRINTS-----\n".to_owned();
    for fingerprint in host::fingerprints() {
        run.tell(&format!("host key {fingerprint}"));
        text += &format!("{}\n", crate::text::printable(&fingerprint));
    }
    text += "-----END SSH HOST KEY FINGERPRINTS-----\n";
    if let Err(error) = tools::tell_console(&text) {
        log::info!("note: identity: the fingerprints cannot be shown on the console: {error}");
    }
    checkers::reload_sshd();
}
