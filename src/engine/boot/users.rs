//! The users step, as far as it opens ways in: accounts, passwords, keys and sudo rules.

use std::path::Path;

use super::{Run, identity};
use crate::config::{SshMode, SshSettings};
use crate::host::boot::{accounts, cause, checkers, files, read_text, read_to_edit, tools};
use crate::host::selinux;
use crate::host::ssh;
use crate::plan::boot::accounts::Accounts;
use crate::plan::boot::users::{self, Change, Observed, ROOT};
use crate::plan::boot::{Task, keys};
use crate::plan::{self, ssh::Record};
use crate::user_data::config::{AuthorizedKey, User};

/// cloud-init's name, which scripts and people look for.
const SUDO_RULES: &str = "/etc/sudoers.d/90-cloud-init-users";
const SUDOERS: &str = "/etc/sudoers";
const RULES_WAIT: &str = "sudo rules wait";

fn making(name: &str) -> String {
    format!("user {name}")
}

fn observed<'a>(accounts: &'a Accounts, is_ours: &'a dyn Fn(&str) -> bool) -> Observed<'a> {
    Observed { accounts, is_ours, has_bash: Path::new("/bin/bash").exists() }
}

pub fn accounts(run: &mut Run) {
    let (changes, problems) = users::plan(
        &run.user_data.config.accounts,
        &run.settings.ssh.user,
        &observed(&accounts::observe(), &|name| run.has_mark(&making(name))),
    );
    run.report(problems);
    // What rests on a change that failed would fail too, or expire a password that was not set.
    let mut spoilt: Vec<&str> = Vec::new();
    for change in &changes {
        let new_user = if let Change::AddUser(words) = change { words.last() } else { None };
        if change.needs().is_some_and(|user| spoilt.contains(&user)) {
            continue;
        }
        let is_made = new_user.is_none_or(|name| run.mark(&making(name)))
            && run.perform(&change.describe(), &mut || accounts::perform(change));
        if !is_made && !matches!(change, Change::Join { .. }) {
            spoilt.extend(new_user.map(String::as_str).or(change.needs()));
        }
    }
}

/// The users of the user data, without those whose failure has been reported.
fn made(run: &Run) -> Vec<User> {
    let accounts = accounts::observe();
    let is_ours = |name: &str| run.finds_mark(Task::Users, &making(name));
    let config = &run.user_data.config.accounts;
    let mut users = users::wanted(config, &run.settings.ssh.user, &observed(&accounts, &is_ours));
    users.retain(|user| run.dry_run || accounts.user(&user.name).is_some());
    users
}

pub fn logins(run: &mut Run) {
    if !run.user_data.config.ssh.host_keys.is_empty() {
        identity::install_given_keys(run);
    }
    let users = made(run);
    authorize(run, &users);
    // Only sudo can judge a rule, and it may be among the packages.
    if tools::exists("visudo") { allow_sudo(run, &users) } else { run.note(RULES_WAIT) }
}

/// For when sshd has been told to look for the keys elsewhere.
pub fn authorize_again(run: &mut Run) {
    if run.journal.entry(Task::Logins).is_some_and(|entry| entry.is_done) {
        authorize(run, &made(run));
    }
}

pub fn late(run: &mut Run) {
    if run.finds_mark(Task::Logins, RULES_WAIT) {
        allow_sudo(run, &made(run));
    }
}

fn authorize(run: &mut Run, users: &[User]) {
    let (config, default_user) = (&run.user_data.config, run.settings.ssh.user.as_str());
    let _lock = run.lock_host();
    let is_listed = users.iter().any(|user| user.name == default_user);
    let has_default = !config.accounts.omits_default_user
        && (is_listed || accounts::observe().user(default_user).is_some());
    let opens_root = config.ssh.disable_root == Some(false);
    let mut heirs = vec![if has_default { default_user } else { ROOT }];
    if opens_root {
        edit_keys(run, ROOT, "open root's keys again", &keys::unbarred);
        run.journal.root_is_shut_out = false;
        heirs.push(ROOT);
    }
    heirs.dedup();
    for user in users {
        add_keys(run, &user.name, &user.keys);
    }
    for user in heirs
        .into_iter()
        .filter(|user| *user != ROOT || !run.journal.root_is_shut_out)
        .collect::<Vec<_>>()
    {
        add_keys(run, user, &config.ssh.authorized_keys);
        add_cloud_keys(run, user);
    }
    if is_listed && !has_default {
        add_cloud_keys(run, default_user);
    }
}

fn add_keys(run: &mut Run, user: &str, given: &[AuthorizedKey]) {
    if !given.is_empty() {
        let what = format!("authorize {} for {user}", count(given.len(), "key"));
        edit_keys(run, user, &what, &|file| keys::with_keys(file, given));
    }
}

/// The daemon may not have run yet, and adds none once the file has other keys.
fn add_cloud_keys(run: &mut Run, user: &str) {
    let (instance, settings) = (run.instance, &run.settings.ssh);
    if settings.mode == SshMode::Off || instance.ssh_keys.is_empty() {
        return;
    }
    let settings = SshSettings { mode: SshMode::Sync, user: user.to_owned(), ..settings.clone() };
    edit_keys(run, user, &format!("authorize the cloud's keys for {user}"), &|file| {
        let observed = plan::ssh::Observed { file: file.to_vec(), ..Default::default() };
        let (plan, _) = plan::ssh::plan(instance, &settings, &observed, &Record::default());
        match plan.changes.into_iter().next() {
            Some(plan::Change::AuthorizedKeys { content, .. }) => content,
            _ => file.to_vec(),
        }
    });
}

/// Returns whether the file is as `edit` wants it.
pub fn edit_keys(run: &mut Run, user: &str, what: &str, edit: &dyn Fn(&[u8]) -> Vec<u8>) -> bool {
    let old = ssh::read(user).map_err(cause);
    let new = edit(old.as_deref().unwrap_or_default());
    old.as_ref() == Ok(&new)
        || run.perform(what, &mut || {
            old.clone()?;
            ssh::write(user, &new).map_err(cause)?;
            if let Some(account) = accounts::observe().user(user) {
                selinux::relabel(&[&format!("{}/.ssh", account.home)]);
            }
            Ok(())
        })
}

fn allow_sudo(run: &mut Run, users: &[User]) {
    let rules = users.iter().flat_map(|user| user.sudo.iter().map(move |rule| (user, rule)));
    let mut has_rules = false;
    for (user, rule) in rules {
        let line = format!("{} {rule}", user.name);
        has_rules |= read_text(SUDO_RULES).lines().any(|old| old == line)
            || run.perform(&format!("give {} a sudo rule", user.name), &mut || {
                add_sudoers_line(SUDO_RULES, &line)
            });
    }
    if !has_rules || run.dry_run {
        return;
    }
    let reads_folder = |line: &str| {
        let words = Vec::from_iter(line.split_whitespace().map(|it| it.trim_end_matches('/')));
        matches!(words[..], ["#includedir" | "@includedir", "/etc/sudoers.d"])
    };
    if !tools::exists("visudo") {
        run.warn("sudo is not installed, so its rules are unchecked; add it to `packages`".into());
    } else if Path::new(SUDOERS).exists() && !read_text(SUDOERS).lines().any(reads_folder) {
        run.perform("make sudo read /etc/sudoers.d", &mut || {
            add_sudoers_line(SUDOERS, "#includedir /etc/sudoers.d")
        });
    }
}

fn add_sudoers_line(path: &str, line: &str) -> Result<(), String> {
    let mut content = read_to_edit(path)?;
    if content.last().is_some_and(|byte| *byte != b'\n') {
        content.push(b'\n');
    }
    content.extend(format!("{line}\n").bytes());
    checkers::check_sudoers(&content)?;
    files::put(path, &content, 0o440)
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
