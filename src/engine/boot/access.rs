//! The users step, as far as it closes ways in. None is closed unless another one is open.

use super::Run;
use super::users::edit_keys;
use crate::host::boot::checkers::{self, SSHD_CONFIG, sshd_policy};
use crate::host::boot::{accounts, cause, read_to_edit};
use crate::host::files;
use crate::host::selinux;
use crate::plan::boot::keys;
use crate::plan::boot::logins::{self, Login};
use crate::plan::boot::users::{self, Change, ROOT};

/// cloud-init's name, which users' commands edit and their own drop-ins are numbered against.
const SSHD_DROP_IN: &str = "/etc/ssh/sshd_config.d/50-cloud-init.conf";
const LAST_WAY_IN: &str = "nobody could log in then; add a user with a key under `users`";

pub fn run(run: &mut Run) {
    let config = &run.user_data.config;
    if let Some(is_on) = config.ssh.password_login {
        set_password_login(run, is_on);
    }
    if users::locks_root(&config.accounts, &run.settings.ssh.user) {
        lock_root(run);
    }
    if config.ssh.disable_root == Some(true) {
        bar_root(run);
    }
}

/// Refuses what sshd refuses. Comments out what would shut everyone out, and returns its names.
pub fn vet_sshd_file(path: &str, content: &mut Vec<u8>) -> Result<Vec<String>, String> {
    let text = String::from_utf8_lossy(content).into_owned();
    checkers::check_sshd((path, &text))?;
    let (logins, before) = (accounts::logins(), sshd_policy(None));
    let is_safe =
        |text: &str| !logins::shuts_all_out(&logins, &before, &sshd_policy(Some((path, text))));
    if is_safe(&text) {
        return Ok(Vec::new());
    }
    let (safe, names) = logins::defused(&text, &is_safe).ok_or(LAST_WAY_IN)?;
    *content = safe.into_bytes();
    Ok(names)
}

fn set_password_login(run: &mut Run, is_on: bool) {
    let (value, state) = if is_on { ("yes", "on") } else { ("no", "off") };
    // A file in place of the package's own would be all that a later sshd has.
    let is_to_come = !std::path::Path::new(SSHD_CONFIG).exists();
    let has_folder = is_to_come || checkers::is_read_by_sshd(SSHD_DROP_IN);
    let path = if has_folder { SSHD_DROP_IN } else { SSHD_CONFIG };
    let is_set = run.perform(&format!("turn sshd's password login {state}"), &mut || {
        let old = read_to_edit(path)?;
        let old = String::from_utf8_lossy(&old);
        let mut content = logins::with_setting(&old, "PasswordAuthentication", value).into_bytes();
        if !vet_sshd_file(path, &mut content)?.is_empty() {
            return Err(LAST_WAY_IN.to_owned());
        }
        files::create_folder(path.rsplit_once('/').map_or("", |(folder, _)| folder))
            .and_then(|()| files::replace(path, &content, 0o600))
            .map_err(cause)?;
        selinux::relabel(&[path]);
        checkers::reload_sshd();
        Ok(())
    });
    if is_set && !run.dry_run && !is_to_come && sshd_policy(None).takes_passwords() != is_on {
        run.warn(format!(
            "`ssh_pwauth` has no effect, as sshd reads another PasswordAuthentication before {path}"
        ));
    }
}

fn lock_root(run: &mut Run) {
    if accounts::observe().user(ROOT).is_none_or(|root| root.is_locked) {
        return;
    }
    let (policy, before) = (sshd_policy(None), accounts::logins());
    let locked = |it: &Login| Login { is_locked: it.is_locked || it.name == ROOT, ..it.clone() };
    let is_last_way = before.iter().any(|login| policy.may_admit(login))
        && !before.iter().any(|login| policy.may_admit(&locked(login)));
    let change = Change::Lock(ROOT.to_owned());
    run.perform(&change.describe(), &mut || {
        if is_last_way { Err(LAST_WAY_IN.to_owned()) } else { accounts::perform(&change) }
    });
}

fn bar_root(run: &mut Run) {
    let (config, default_user) = (&run.user_data.config, &run.settings.ssh.user);
    let policy = sshd_policy(None);
    let listed = config.accounts.users.iter().map(|user| &user.name);
    let mut open = accounts::logins();
    open.retain(|login| !login.is_root && policy.admits(login));
    // An account that came with the image is no proof that this server's owner has its key.
    let has_password =
        |name: &String| config.accounts.passwords.iter().any(|it| it.user.as_ref() == Some(name));
    let others = open.iter().map(|login| &login.name).filter(|name| has_password(name));
    let mut candidates = std::iter::once(default_user).chain(listed).chain(others);
    let is_open = |name: &&String| open.iter().any(|login| login.name == **name);
    // A dry run has made no user, and so can only expect one.
    let Some(heir) = candidates.find(|name| is_open(name) || run.dry_run && *name != ROOT) else {
        return run.fail(
            "`disable_root` is not carried out, as no other user can log in; add a user with a \
             key under `users`"
                .to_owned(),
        );
    };
    let options = keys::barring_options(config.ssh.disable_root_opts.as_deref(), heir);
    let cloud_keys = run
        .instance
        .ssh_keys
        .iter()
        .filter(|_| run.settings.ssh.mode != crate::config::SshMode::Off);
    let mut given = config.ssh.authorized_keys.clone();
    given.extend(
        cloud_keys
            .map(|key| crate::user_data::config::AuthorizedKey { options: None, key: key.clone() }),
    );
    let _lock = run.lock_host();
    // Stored first, so that the daemon never adds a key to the barred ones.
    run.journal.root_is_shut_out = true;
    let what = format!("bar root's keys, as {heir} can log in");
    run.journal.root_is_shut_out =
        run.store() && edit_keys(run, ROOT, &what, &|file| keys::barred(file, &given, &options));
}
