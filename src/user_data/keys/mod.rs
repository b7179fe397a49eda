//! A cloud-config's keys, from the merged YAML to checked values. A module for each subject.

mod apt;
mod commands;
mod field;
mod files;
mod groups;
mod mapping;
mod packages;
mod passwords;
mod schema;
mod ssh;
mod storage;
mod system;
mod users;

use mapping::Mapping;
use schema::{SUB_KEYS, Schema, TOP};

use super::Area;
use super::config::{Accounts, Config};
use super::report::Report;
use super::yaml::{Entry, Value};

/// One part's entries that cloud-init knows, by their proper names.
pub fn known_at_top(entries: Vec<Entry>, report: &Report) -> Vec<Entry> {
    let mut known: Vec<Entry> = Vec::new();
    let proper: Vec<_> = entries.iter().filter_map(|entry| TOP.find(&entry.key)).collect();
    for entry in entries {
        let Some(key) = mapping::resolve(&entry, "", &TOP, report) else { continue };
        let is_taken = proper.contains(&key) || known.iter().any(|other| other.key == key);
        if key == entry.key || !is_taken {
            known.push(Entry { key: key.to_owned(), ..entry });
        }
    }
    known
}

pub fn read(entries: &[Entry], report: &Report) -> Config {
    for entry in entries {
        check_unused(entry, report);
    }
    let top = |area| Mapping::top(entries, area, report);
    let for_users = top(Area::Users);
    let (users, has_default) = for_users.get("users").map(users::read).unwrap_or_default();
    let (passwords, expire_passwords) = passwords::changes(&for_users);
    Config {
        files: top(Area::Files).each("write_files", files::read).into_iter().flatten().collect(),
        accounts: Accounts {
            groups: for_users.get("groups").map(groups::read).unwrap_or_default(),
            users,
            omits_default_user: !has_default && entries.iter().any(|entry| entry.key == "users"),
            passwords,
            expire_passwords,
        },
        ssh: ssh::read(&for_users),
        system: system::read(&top(Area::System)),
        growth: storage::growth(&top(Area::System)),
        packages: packages::read(&top(Area::Packages)),
        commands: commands::read(&top(Area::Commands)),
    }
}

/// An entry that no reader will look at: an empty one, or one that is not carried out.
fn check_unused(entry: &Entry, report: &Report) {
    let key = &entry.key;
    if entry.node.is_null() {
        let message = format!(
            "`{key}` has no value, so it gives cloud-init nothing to do; indent its value below \
             it, or remove it"
        );
        return report.warn(entry.place, &message);
    }
    if schema::find(TOP.unsupported, key).is_some() {
        report.unsupported(key);
    }
    let sub_keys = SUB_KEYS.iter().find(|(name, _)| name == key);
    if let (Some((_, names)), Value::Map(entries)) = (sub_keys, &entry.node.value) {
        for entry in entries {
            mapping::resolve(entry, key, &Schema { supported: names, unsupported: "" }, report);
        }
    }
}
