//! Groups, users and passwords, as calls of the distribution's account tools.

use super::accounts::Accounts;
use crate::plan::{Plan, Problem, Severity};
use crate::user_data::config::{self, Password, User};

pub const ROOT: &str = "root";
const DEFAULT_SUDO_RULE: &str = "ALL=(ALL) NOPASSWD:ALL";

#[derive(Debug, PartialEq)]
pub enum Change {
    AddGroup(String),
    /// The arguments for `useradd`, of which the name is the last.
    AddUser(Vec<String>),
    /// Completes an account that a run which was cut off had begun.
    Finish(Box<User>),
    Join {
        user: String,
        group: String,
    },
    SetPassword {
        user: String,
        password: Password,
    },
    Lock(String),
    Unlock(String),
    Expire(String),
}

pub struct Observed<'a> {
    pub accounts: &'a Accounts,
    /// Whether this first boot has set out to make the user.
    pub is_ours: &'a dyn Fn(&str) -> bool,
    pub has_bash: bool,
}

/// The listed users, and the default user where it is still to be made or `default` is listed.
pub fn wanted(config: &config::Accounts, default_user: &str, observed: &Observed) -> Vec<User> {
    let mut users = config.users.clone();
    let is_new = observed.accounts.user(default_user).is_none() || (observed.is_ours)(default_user);
    if default_user != ROOT
        && !config.omits_default_user
        && (is_new || !users.is_empty())
        && users.iter().all(|user| user.name != default_user)
    {
        users.push(User {
            name: default_user.to_owned(),
            shell: observed.has_bash.then(|| "/bin/bash".to_owned()),
            sudo: vec![DEFAULT_SUDO_RULE.to_owned()],
            ..User::default()
        });
    }
    users
}

pub fn plan(
    config: &config::Accounts,
    default_user: &str,
    observed: &Observed,
) -> (Vec<Change>, Vec<Problem>) {
    let accounts = observed.accounts;
    let mut planner = Planner { accounts, changes: Vec::new(), notes: Plan::default() };
    config.groups.iter().for_each(|group| planner.need_group(&group.name));
    let users = wanted(config, default_user, observed);
    for user in &users {
        let is_ours = (observed.is_ours)(&user.name);
        let is_new = is_ours || accounts.user(&user.name).is_none();
        match planner.has_user(&user.name) {
            false => planner.add(user),
            true if is_ours => planner.changes.push(Change::Finish(user.clone().into())),
            true => planner.warn_of_ignored(user),
        }
        planner.set_own_password(user, is_new);
    }
    for group in &config.groups {
        group.members.iter().for_each(|member| planner.join(member, group));
    }
    for entry in &config.passwords {
        let user = entry.user.as_deref().unwrap_or(default_user).to_owned();
        if !planner.has_user(&user) {
            let message = format!(
                "line {}: there is no user {user} to give a password; list it under `users`",
                entry.line
            );
            planner.notes.report(Severity::Failure, message);
            continue;
        }
        let password = entry.password.clone();
        let expires = config.expire_passwords != Some(false);
        planner.changes.push(Change::SetPassword { user: user.clone(), password });
        planner.changes.extend(expires.then_some(Change::Expire(user)));
    }
    (planner.changes, planner.notes.problems)
}

/// Whether root's password is to be locked, which waits until another way in is certain.
pub fn locks_root(config: &config::Accounts, default_user: &str) -> bool {
    config.users.iter().any(|user| user.name == ROOT && user.lock_passwd != Some(false))
        && config.passwords.iter().all(|it| it.user.as_deref().unwrap_or(default_user) != ROOT)
}

struct Planner<'a> {
    accounts: &'a Accounts,
    changes: Vec<Change>,
    notes: Plan,
}

impl Planner<'_> {
    fn has_user(&self, name: &str) -> bool {
        self.accounts.user(name).is_some() || self.arguments_for(name).is_some()
    }

    fn arguments_for(&self, user: &str) -> Option<&[String]> {
        self.changes.iter().find_map(|change| match change {
            Change::AddUser(words) if words.last().is_some_and(|name| name == user) => {
                Some(&words[..])
            }
            _ => None,
        })
    }

    fn has_group(&self, name: &str) -> bool {
        let makes_own_group =
            |words: &[String]| !words.iter().any(|it| it == "--gid" || it == "--no-user-group");
        self.accounts.gid(name).is_some()
            || self.changes.contains(&Change::AddGroup(name.to_owned()))
            || self.arguments_for(name).is_some_and(makes_own_group)
    }

    fn need_group(&mut self, name: &str) {
        if !self.has_group(name) {
            self.changes.push(Change::AddGroup(name.to_owned()));
        }
    }

    fn add(&mut self, user: &User) {
        let name = &user.name;
        if self.accounts.group(name).is_some() && user.primary_group.is_none() {
            let message = format!("a group {name} exists already, and becomes the user {name}'s");
            self.notes.report(Severity::Warning, message);
        }
        if user.create_groups != Some(false) {
            user.groups.iter().chain(&user.primary_group).for_each(|group| self.need_group(group));
        }
        // useradd refuses to make a user's own group if one of that name is there.
        let namesake = (self.has_group(name) && !user.no_user_group).then(|| name.clone());
        let mut words = Vec::new();
        for (option, value) in [
            ("--comment", user.gecos.clone()),
            ("--home-dir", user.homedir.clone()),
            ("--shell", user.shell.clone()),
            ("--uid", user.uid.map(|uid| uid.to_string())),
            ("--gid", user.primary_group.clone().or(namesake)),
            ("--groups", (!user.groups.is_empty()).then(|| user.groups.join(","))),
            ("--expiredate", user.expiredate.clone()),
            ("--inactive", user.inactive.map(|days| days.to_string())),
            ("--selinux-user", user.selinux_user.clone()),
        ] {
            words.extend(value.into_iter().flat_map(|value| [option.to_owned(), value]));
        }
        let flags = [
            ("--system", user.system),
            ("--no-user-group", user.no_user_group),
            ("--no-log-init", user.no_log_init),
            (if has_home(user) { "--create-home" } else { "-M" }, true),
            (name, true),
        ];
        words.extend(flags.into_iter().filter(|(_, is_set)| *is_set).map(|(it, _)| it.to_owned()));
        self.changes.push(Change::AddUser(words));
    }

    fn warn_of_ignored(&mut self, user: &User) {
        let Some(account) = self.accounts.user(&user.name) else { return };
        let groups = self.accounts.groups_of(account);
        for (key, differs) in [
            ("passwd", user.passwd.is_some()),
            ("shell", user.shell.as_ref().is_some_and(|shell| *shell != account.shell)),
            ("groups", user.groups.iter().any(|group| !groups.contains(group))),
        ] {
            if differs {
                let message = format!(
                    "line {}: the user {} exists already, so its `{key}` is not carried out",
                    user.line, user.name
                );
                self.notes.report(Severity::Warning, message);
            }
        }
    }

    fn set_own_password(&mut self, user: &User, is_new: bool) {
        let for_new = user.passwd.clone().filter(|_| is_new).map(Password::Hash);
        let (name, password) = (user.name.clone(), user.password.clone().or(for_new));
        let is_set = password.is_some();
        let old = self.accounts.user(&name);
        self.changes
            .extend(password.map(|password| Change::SetPassword { user: name.clone(), password }));
        if user.lock_passwd == Some(false) {
            if !is_set && old.is_some_and(|old| old.is_locked && old.has_password) {
                self.changes.push(Change::Unlock(name));
            }
        } else if name != ROOT && (is_set || old.is_some_and(|old| !old.is_locked)) {
            self.changes.push(Change::Lock(name));
        }
    }

    /// After the users, so that a member may be one of them.
    fn join(&mut self, user: &str, group: &config::Group) {
        let found = self.accounts.group(&group.name);
        if !self.has_user(user) {
            let message = format!(
                "line {}: there is no user {user} to add to the group {}",
                group.line, group.name
            );
            self.notes.report(Severity::Warning, message);
        } else if found.is_none_or(|found| found.members.iter().all(|member| member != user)) {
            self.changes.push(Change::Join { user: user.to_owned(), group: group.name.clone() });
        }
    }
}

pub fn has_home(user: &User) -> bool {
    !user.system && !user.no_create_home
}

impl Change {
    /// The account that must be there first.
    pub fn needs(&self) -> Option<&str> {
        match self {
            Self::AddGroup(_) | Self::AddUser(_) | Self::Finish(_) => None,
            Self::Join { user, .. } | Self::SetPassword { user, .. } => Some(user),
            Self::Lock(user) | Self::Unlock(user) | Self::Expire(user) => Some(user),
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::AddGroup(name) => format!("add the group {name}"),
            Self::AddUser(words) => format!("add the user {}", words.last().map_or("", |it| it)),
            Self::Finish(user) => format!("finish the account of {}", user.name),
            Self::Join { user, group } => format!("add {user} to the group {group}"),
            Self::SetPassword { user, password: Password::Random } => {
                format!("give {user} a random password, shown on the console")
            }
            Self::SetPassword { user, .. } => format!("set the password of {user}"),
            Self::Lock(user) => format!("lock the password of {user}"),
            Self::Unlock(user) => format!("unlock the password of {user}"),
            Self::Expire(user) => format!("make {user} change the password at the first login"),
        }
    }
}

#[cfg(test)]
mod tests;
