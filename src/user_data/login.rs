//! Whether anybody will be able to log in.

use super::config::{Config, Password, User};
use super::report::{Place, Report};
use super::yaml::Entry;
use super::{Script, Secret};

/// A command or a file with one of these may well set up a login of its own.
const OTHER_WAYS_IN: [&str; 7] = [
    "authorized_keys",
    "AuthorizedKeys",
    "TrustedUserCAKeys",
    "ssh-import-id",
    "chpasswd",
    "tailscale",
    "/.ssh",
];

pub fn check(config: &Config, scripts: &[Script], top: &[Entry], report: &Report) {
    for user in &config.accounts.users {
        check_lock(user, config, report);
    }
    if !may_have_other_way_in(config, scripts, report) {
        check_ways_in(config, top, report);
    }
}

/// The cloud's own keys are taken to exist. They go to root and the default user.
fn check_ways_in(config: &Config, top: &[Entry], report: &Report) {
    let sshd = Sshd::of(config);
    let allows_passwords = config.ssh.password_login != Some(false) && sshd.no_passwords.is_none();
    let can_log_in = |user: &User| {
        let has_shell = !user
            .shell
            .as_ref()
            .is_some_and(|shell| shell.ends_with("/nologin") || shell.ends_with("/false"));
        let has_password = has_unlocked_password(user) || is_changed(&user.name, config);
        has_shell && (!user.keys.is_empty() || (allows_passwords && has_password))
    };
    let (roots, others): (Vec<_>, Vec<_>) =
        config.accounts.users.iter().partition(|user| user.name == "root");
    if others.iter().any(|user| can_log_in(user) && sshd.allows(&user.name)) {
        return;
    }

    let place_of = |key: &str| top.iter().find(|entry| entry.key == key).map(|entry| entry.place);
    let root_has_own_login = roots.iter().any(|root| can_log_in(root))
        || (config.ssh.password_login == Some(true) && is_changed("root", config));
    let disabled = place_of("disable_root")
        .filter(|_| config.ssh.disable_root == Some(true) && !root_has_own_login)
        .map(|place| (place, "`disable_root` shuts root out"));
    let shut_out = sshd.no_root.map(|place| (place, "this shuts root out of SSH")).or(disabled);
    let remedy = "nobody can log in; give a user in `users` an entry in `ssh_authorized_keys`";
    let has_default = !config.accounts.omits_default_user;
    match shut_out {
        Some((place, cause)) if !has_default => {
            report.error(
                place,
                &format!("{cause} and no other user has a key or a password for SSH, so {remedy}"),
            );
        }
        Some((place, cause)) => {
            let message =
                format!("{cause}, and where root is the default user, as on Hetzner, {remedy}");
            report.warn(place, &message);
        }
        None if !has_default
            && !allows_passwords
            && config.ssh.disable_root.is_none()
            && !root_has_own_login =>
        {
            let message = format!(
                "`users` lacks `default` and no user has a key, so where the image shuts root out, \
                 as cloud-init does by default, {remedy}"
            );
            report.warn(place_of("users").unwrap_or(Place::START), &message);
        }
        None => {}
    }
}

fn has_password(user: &User) -> bool {
    let is_usable = |hash: &Secret| !hash.expose().starts_with(['!', '*']);
    match &user.password {
        Some(Password::Hash(hash)) => is_usable(hash),
        Some(_) => true,
        None => user.passwd.as_ref().is_some_and(is_usable),
    }
}

fn has_unlocked_password(user: &User) -> bool {
    has_password(user) && user.lock_passwd == Some(false)
}

/// `chpasswd` comes after the lock, and so undoes it.
fn is_changed(name: &str, config: &Config) -> bool {
    config.accounts.passwords.iter().any(|change| change.user.as_deref() == Some(name))
}

fn check_lock(user: &User, config: &Config, report: &Report) {
    if has_password(user) && !has_unlocked_password(user) && !is_changed(&user.name, config) {
        let message = format!(
            "{} has a password, but cloud-init locks it, so it works neither for a login nor for \
             sudo; add `lock_passwd: false`",
            user.name
        );
        report.warn(Place::at(user.line), &message);
    }
}

fn may_have_other_way_in(config: &Config, scripts: &[Script], report: &Report) -> bool {
    let mentions = |text: &[u8]| {
        let text = String::from_utf8_lossy(text);
        OTHER_WAYS_IN.iter().any(|word| text.contains(word))
    };
    let unread = ["user", "system_info", "ssh_import_id", "users.ssh_import_id", "#include"];
    let mut commands = config.commands.bootcmd.iter().chain(&config.commands.runcmd);
    unread.iter().any(|key| report.is_unsupported(key))
        || commands.any(|command| mentions(command.text.expose().as_bytes()))
        || scripts.iter().any(|script| mentions(script.body.expose()))
        || config
            .files
            .iter()
            .any(|file| mentions(file.path.as_bytes()) || mentions(file.content.expose()))
}

/// What the files and commands tell sshd, and where.
#[derive(Default)]
struct Sshd {
    no_root: Option<Place>,
    no_passwords: Option<Place>,
    /// Empty if everybody is allowed.
    allowed_users: Vec<String>,
}

impl Sshd {
    fn of(config: &Config) -> Self {
        let mut sshd = Self::default();
        let mut allow_list = None;
        for file in config.files.iter().filter(|file| file.path.starts_with("/etc/ssh/sshd_config"))
        {
            let place = Some(Place::at(file.line));
            for line in String::from_utf8_lossy(file.content.expose()).to_ascii_lowercase().lines()
            {
                match &line.split_whitespace().collect::<Vec<_>>()[..] {
                    ["match", ..] => break,
                    ["permitrootlogin", "no"] => sshd.no_root = place,
                    ["passwordauthentication", "no"] => sshd.no_passwords = place,
                    ["allowusers", names @ ..] => {
                        allow_list = place;
                        sshd.allowed_users.extend(names.iter().map(|name| (*name).to_owned()));
                    }
                    _ => {}
                }
            }
        }
        let by_command = config.commands.runcmd.iter().find(|command| {
            let text = command.text.expose();
            text.contains("PermitRootLogin no")
                && !text.contains("PermitRootLogin no/PermitRootLogin")
        });
        let by_list = allow_list.filter(|_| !sshd.allows("root"));
        sshd.no_root =
            sshd.no_root.or(by_list).or(by_command.map(|command| Place::at(command.line)));
        sshd
    }

    fn allows(&self, user: &str) -> bool {
        let matches = |pattern: &String| {
            let name = pattern.split('@').next().unwrap_or_default();
            name.contains(['*', '?']) || name.eq_ignore_ascii_case(user)
        };
        self.allowed_users.is_empty() || self.allowed_users.iter().any(matches)
    }
}
