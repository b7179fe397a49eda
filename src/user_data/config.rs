//! A cloud-config in checked types. `None` means that the user data does not say.
//!
//! No text here holds a NUL. Names, paths and other one-line values hold no control character, and
//! none that becomes a program's argument starts with a hyphen. A `line` is that of the item.

use super::Secret;
use crate::instance::{Hostname, SshKey};

#[derive(Debug, Default, PartialEq)]
pub struct Config {
    pub files: Vec<File>,
    pub accounts: Accounts,
    pub ssh: Ssh,
    pub system: System,
    pub growth: Growth,
    pub packages: Packages,
    pub commands: Commands,
}

#[derive(Debug, Clone, PartialEq)]
pub struct File {
    pub line: usize,
    /// Absolute, without `.` or `..`.
    pub path: String,
    /// Decoded and unpacked.
    pub content: Secret<Vec<u8>>,
    /// A name or a number. `None` leaves it as it is; both are root unless `owner` is given.
    pub user: Option<String>,
    pub group: Option<String>,
    pub mode: u32,
    pub append: bool,
    pub defer: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct Accounts {
    pub groups: Vec<Group>,
    pub users: Vec<User>,
    /// `users` is given and lacks `default`.
    pub omits_default_user: bool,
    /// From `chpasswd` and `password`, in order.
    pub passwords: Vec<PasswordChange>,
    /// `chpasswd.expire`, which is true unless given.
    pub expire_passwords: Option<bool>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Group {
    pub line: usize,
    pub name: String,
    pub members: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct User {
    pub line: usize,
    pub name: String,
    pub gecos: Option<String>,
    pub homedir: Option<String>,
    pub shell: Option<String>,
    pub uid: Option<u32>,
    pub primary_group: Option<String>,
    pub groups: Vec<String>,
    /// YYYY-MM-DD.
    pub expiredate: Option<String>,
    /// Days, or -1.
    pub inactive: Option<i32>,
    pub selinux_user: Option<String>,
    pub system: bool,
    pub no_create_home: bool,
    pub no_user_group: bool,
    pub no_log_init: bool,
    /// True unless given.
    pub create_groups: Option<bool>,
    /// A hash, for a new account only.
    pub passwd: Option<Secret>,
    /// `hashed_passwd` or `plain_text_passwd`, which an existing account gets too.
    pub password: Option<Password>,
    /// True unless given.
    pub lock_passwd: Option<bool>,
    /// Each is one line, to follow the user's name. Only `visudo` can tell if it is valid.
    pub sudo: Vec<String>,
    pub keys: Vec<AuthorizedKey>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Password {
    Hash(Secret),
    Text(Secret),
    Random,
}

#[derive(Debug, Clone, PartialEq)]
pub struct PasswordChange {
    pub line: usize,
    /// `None` for the default user.
    pub user: Option<String>,
    pub password: Password,
}

/// One line of `authorized_keys`.
#[derive(Debug, Clone, PartialEq)]
pub struct AuthorizedKey {
    /// Such as `from="10.0.0.0/8",no-pty`.
    pub options: Option<String>,
    pub key: SshKey,
}

#[derive(Debug, Default, PartialEq)]
pub struct Ssh {
    /// `ssh_authorized_keys`: for the default user and root.
    pub authorized_keys: Vec<AuthorizedKey>,
    /// `ssh_pwauth`.
    pub password_login: Option<bool>,
    pub disable_root: Option<bool>,
    /// Key options, in which `$USER` and `$DISABLE_USER` are still to be filled in.
    pub disable_root_opts: Option<String>,
    /// `ssh_keys`.
    pub host_keys: Vec<HostKey>,
    /// `ssh_deletekeys`.
    pub delete_host_keys: Option<bool>,
    /// `ssh_genkeytypes`: of rsa, ecdsa and ed25519.
    pub host_key_types: Option<Vec<&'static str>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct HostKey {
    /// rsa, ecdsa or ed25519.
    pub kind: &'static str,
    /// Ends in a line break.
    pub private: Secret,
    pub public: Option<String>,
    pub certificate: Option<String>,
}

#[derive(Debug, Default, PartialEq)]
pub struct System {
    /// As written, so it may have dots.
    pub hostname: Option<Hostname>,
    pub fqdn: Option<Hostname>,
    pub prefer_fqdn_over_hostname: Option<bool>,
    pub preserve_hostname: bool,
    pub manage_etc_hosts: Option<EtcHosts>,
    /// A relative path without `..`, to look for under /usr/share/zoneinfo.
    pub timezone: Option<String>,
    pub locale: Option<String>,
    pub swap: Option<Swap>,
    pub mounts: Vec<Mount>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum EtcHosts {
    Untouched,
    /// `localhost`: only the host's own line.
    OwnLine,
    /// `true` or `template`.
    Whole,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Swap {
    pub line: usize,
    pub path: String,
    /// In bytes, and not 0. `None` for `auto`.
    pub size: Option<u64>,
    pub max_size: Option<u64>,
}

/// The fields of an fstab line, not yet escaped.
#[derive(Debug, Clone, PartialEq)]
pub struct Mount {
    pub line: usize,
    /// As written: `/dev/sdb`, `sdb`, `LABEL=data`, `host:/export`, `tmpfs`.
    pub device: String,
    /// Absolute, or `none` or `swap`.
    pub path: String,
    pub file_system: String,
    pub options: String,
    pub dump: u32,
    pub pass: u32,
}

#[derive(Debug, Default, PartialEq)]
pub struct Growth {
    /// False for `growpart.mode: off`.
    pub growpart: Option<bool>,
    /// Mount points or devices; `/` unless given.
    pub devices: Option<Vec<String>>,
    pub ignore_growroot_disabled: bool,
    pub resize_rootfs: Option<bool>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Packages {
    pub install: Vec<Package>,
    /// As given. An upgrade or a package implies it.
    pub update: bool,
    pub upgrade: bool,
    pub reboot_if_required: bool,
    /// From `apt.sources` and the older `apt_sources`.
    pub apt_sources: Vec<AptSource>,
    /// `apt.conf` and apt's proxies, as the text of a file for apt.conf.d.
    pub apt_conf: Option<Secret>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Package {
    pub line: usize,
    pub name: String,
    pub version: Option<String>,
    /// Listed under `apt:`, and so not for dnf.
    pub apt_only: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct AptSource {
    pub line: usize,
    /// Safe as a file name, without `.list`.
    pub name: String,
    /// Lines for a `.list` file, in which `$RELEASE` and `$KEY_FILE` are still to be filled in.
    pub source: Option<Secret>,
    pub key: Option<AptKey>,
    pub append: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum AptKey {
    Armored(String),
    /// Hexadecimal digits, and where to ask for them.
    Id {
        id: String,
        server: String,
    },
}

#[derive(Debug, Default, PartialEq)]
pub struct Commands {
    pub bootcmd: Vec<Command>,
    pub runcmd: Vec<Command>,
    /// `$uptime` and its like are still to be filled in.
    pub final_message: Option<String>,
    pub power_state: Option<PowerState>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Command {
    pub line: usize,
    /// For `/bin/sh`: a string as it was written, or a list with each word quoted. An item need not
    /// be a whole command, since all of a list's items form one script.
    pub text: Secret,
}

#[derive(Debug, Clone, PartialEq)]
pub struct PowerState {
    pub line: usize,
    pub mode: PowerMode,
    /// 0 for `now`.
    pub delay_minutes: u32,
    pub message: Option<String>,
    pub timeout_secs: u32,
    /// Must exit with 0. With `condition: false` there is no `PowerState` at all.
    pub condition: Option<Command>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PowerMode {
    Reboot,
    Poweroff,
    Halt,
}

impl std::fmt::Display for AuthorizedKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.options {
            Some(options) => write!(f, "{options} {}", self.key),
            None => self.key.fmt(f),
        }
    }
}
