//! Reading the account files, and changing them through the distribution's tools.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

use ring::rand::{SecureRandom, SystemRandom};

use super::{read_text, tools};
use crate::host::selinux;
use crate::plan::boot::accounts::{Account, Accounts};
use crate::plan::boot::keys;
use crate::plan::boot::logins::Login;
use crate::plan::boot::users::{Change, has_home};
use crate::user_data::config::{Password, User};

pub fn observe() -> Accounts {
    Accounts::parse(&read_text("/etc/passwd"), &read_text("/etc/group"), &read_text("/etc/shadow"))
}

/// The accounts that could give someone a shell.
pub fn logins() -> Vec<Login> {
    let accounts = observe();
    let today = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() / 86_400;
    let is_usable = |user: &&Account| {
        let shell = if user.shell.is_empty() { "/bin/sh" } else { &user.shell };
        let name = shell.rsplit('/').next().unwrap_or_default();
        !["nologin", "false", "true", "sync", "shutdown", "halt", "git-shell"].contains(&name)
            && fs::metadata(shell).is_ok_and(|found| found.is_file() && found.mode() & 0o111 != 0)
            && user.expires.is_none_or(|day| day > today)
    };
    let login = |user: &Account| Login {
        name: user.name.clone(),
        is_root: user.uid == 0,
        groups: accounts.groups_of(user),
        has_key: has_key(user),
        has_password: user.has_password,
        is_locked: user.is_locked,
    };
    accounts.users.iter().filter(is_usable).map(login).collect()
}

/// sshd reads the file as the user, and ignores one that others could have written.
fn has_key(user: &Account) -> bool {
    let is_trusted = |path: &Path| {
        fs::metadata(path).is_ok_and(|found| {
            let is_open =
                found.uid() == 0 && found.mode() & if found.is_dir() { 0o1 } else { 0o4 } != 0;
            found.mode() & 0o022 == 0 && (found.uid() == user.uid || is_open)
        })
    };
    crate::host::ssh::observe(&user.name).is_ok_and(|found| {
        let path = found.path.replace("%u", &user.name).replace("%U", &user.uid.to_string());
        let path = Path::new(&user.home).join(path);
        let mut way = path.ancestors().take_while(|it| it.starts_with(&user.home));
        keys::lets_in(&found.file) && way.all(is_trusted)
    })
}

pub fn perform(change: &Change) -> Result<(), String> {
    let outcome = match change {
        Change::AddGroup(name) => tools::run("groupadd", &[name]),
        Change::AddUser(words) => {
            tools::run("useradd", &Vec::from_iter(words.iter().map(String::as_str)))
        }
        Change::Finish(user) => return finish(user),
        Change::Join { user, group } => tools::run("usermod", &["-a", "-G", group, user]),
        Change::SetPassword { user, password } => return set_password(user, password),
        Change::Lock(user) => tools::run("usermod", &["--lock", user]),
        Change::Unlock(user) => tools::run("usermod", &["--unlock", user]),
        Change::Expire(user) => tools::run("passwd", &["--expire", user]),
    };
    outcome.map(drop)
}

/// useradd writes the account files one by one, and the home last.
fn finish(user: &User) -> Result<(), String> {
    let accounts = observe();
    let account = accounts.user(&user.name).ok_or("it has gone")?;
    let prefix = format!("{}:", user.name);
    if !read_text("/etc/shadow").lines().any(|line| line.starts_with(&prefix)) {
        tools::run("pwconv", &[])?;
    }
    if accounts.groups.iter().all(|group| group.gid != account.gid) {
        tools::run("groupadd", &["--gid", &account.gid.to_string(), &user.name])?;
    }
    if !user.groups.is_empty() {
        tools::run("usermod", &["-a", "-G", &user.groups.join(","), &user.name])?;
    }
    // useradd makes the folder without any permission, and then hands it over.
    let is_unmade = fs::metadata(&account.home).map_or(true, |found| found.mode() & 0o777 == 0);
    if has_home(user) && is_unmade {
        crate::host::files::create_folder(&account.home).map_err(super::cause)?;
        tools::run("cp", &["-RT", "--", "/etc/skel", &account.home])?;
        let owner = format!("{}:{}", account.uid, account.gid);
        tools::run("chown", &["-R", "--", &owner, &account.home])?;
        tools::run("chmod", &["0750", "--", &account.home])?;
        selinux::relabel(&[&account.home]);
    }
    Ok(())
}

fn set_password(user: &str, password: &Password) -> Result<(), String> {
    let (secret, options) = match password {
        Password::Hash(hash) => (hash.expose().clone(), &["-e"][..]),
        Password::Text(text) => (text.expose().clone(), &[][..]),
        Password::Random => (random_password()?, &[][..]),
    };
    if secret.contains('\n') {
        return Err("it holds a line break; write it on one line".to_owned());
    }
    let line = format!("{user}:{secret}\n");
    tools::capture(&mut tools::command("chpasswd", options), line.as_bytes())
        .map_err(|cause| if secret.is_empty() { cause } else { cause.replace(&secret, "...") })?;
    if *password == Password::Random {
        tools::tell_console(&format!("The password of {user} is {secret}\n")).map_err(|error| {
            format!("there is no console to show it on: {}", super::cause(error))
        })?;
    }
    Ok(())
}

/// 100 bits, in characters that are not mistaken for each other on a console.
fn random_password() -> Result<String, String> {
    const ALPHABET: &[u8; 32] = b"23456789abcdefghjkmnpqrstuvwxyzA";
    let mut bytes = [0; 20];
    SystemRandom::new().fill(&mut bytes).map_err(|_| "the kernel gave no random bytes")?;
    Ok(bytes.iter().map(|byte| char::from(ALPHABET[usize::from(byte % 32)])).collect())
}
