//! `users`.

use super::field::{Field, is_word};
use super::mapping::Mapping;
use super::schema::Schema;
use super::{groups, passwords, ssh};
use crate::user_data::Secret;
use crate::user_data::config::{Password, User};
use crate::user_data::limits::MAX_KEYS;
use crate::user_data::report::Checked;
use crate::user_data::yaml::{Type, Value};

const SCHEMA: Schema = Schema {
    supported: "create_groups expiredate gecos groups hashed_passwd homedir inactive lock_passwd \
                name no_create_home no_log_init no_user_group passwd plain_text_passwd \
                primary_group selinux_user shell ssh_authorized_keys sudo system uid",
    unsupported: "doas snapuser ssh_import_id ssh_redirect_user",
};
const DEFAULT: &str = "default";

/// A user as listed. A bare name has no keys.
struct Listed<'a> {
    name: String,
    item: Field<'a>,
    keys: Mapping<'a>,
}

/// The users, and whether the default user is among them.
pub fn read(field: Field) -> (Vec<User>, bool) {
    let mut users: Vec<Listed> = Vec::new();
    let mut has_default = false;
    for listed in list(field) {
        if listed.name == DEFAULT {
            has_default = true;
            if listed.keys.has_other_than("name") {
                field.report.unsupported("users.default");
            }
        } else if let Some(first) = users.iter_mut().find(|first| first.name == listed.name) {
            listed.item.warn(&format!(
                "names {} again, and where the two differ cloud-init follows the first, in {}; \
                 join them",
                listed.name, first.item.place
            ));
            first.keys.fill_from(listed.keys);
        } else if users.len() == MAX_KEYS {
            listed.item.fail(&format!("has more than the agent's limit of {MAX_KEYS}; list fewer"));
            break;
        } else {
            users.push(listed);
        }
    }
    (users.into_iter().filter_map(|listed| user(listed).ok()).collect(), has_default)
}

fn list<'a>(field: Field<'a>) -> Vec<Listed<'a>> {
    let bare = |item, name| Listed { name, item, keys: Mapping::default() };
    let mut listed = Vec::new();
    match &field.node.value {
        // The old form, with the names as keys.
        Value::Map(entries) if field.node.get("name").is_none() => {
            for entry in entries {
                let item = Field { place: entry.place, ..field.child(&entry.node) };
                let keys = match entry.node.value {
                    Value::Scalar(..) => item.flag().map(|is_made| is_made.then(Mapping::default)),
                    _ => item.mapping(&SCHEMA).map(Some),
                };
                if let (Ok(Some(keys)), Ok(name)) = (keys, groups::new_name(item, &entry.key)) {
                    listed.push(Listed { name, item, keys });
                }
            }
        }
        Value::Map(_) => listed.extend(field.items().into_iter().flat_map(with_keys).flatten()),
        _ => {
            for item in field.one_or_many() {
                if matches!(item.node.value, Value::Map(_)) {
                    listed.extend(with_keys(item).ok().flatten());
                } else {
                    listed.extend(groups::names(item).into_iter().map(|name| bare(item, name)));
                }
            }
        }
    }
    listed
}

/// `None` for a user of the snap store, who has no name.
fn with_keys(item: Field) -> Checked<Option<Listed>> {
    let keys = item.mapping(&SCHEMA)?;
    if item.node.get("snapuser").is_some() {
        return Ok(None);
    }
    let field = keys.require("name", item, "applies the item to the default user")?;
    Ok(Some(Listed { name: groups::new_name(field, field.text()?)?, item, keys }))
}

/// A bad key, group, rule or password is left out. Any other bad value fails the user, as an
/// account cannot simply be made again.
fn user(Listed { name, item, keys }: Listed) -> Checked<User> {
    let mut is_sound = Ok(());
    let mut text = |key, read| keys.read(key, read).map_err(|e| is_sound = Err(e)).ok().flatten();
    let mut user = User {
        line: item.place.line,
        gecos: text("gecos", gecos),
        homedir: text("homedir", passwd_path),
        shell: text("shell", passwd_path),
        primary_group: text("primary_group", groups::name),
        expiredate: text("expiredate", date),
        selinux_user: text("selinux_user", groups::name),
        groups: keys.get("groups").map(groups::names).unwrap_or_default(),
        sudo: keys.get("sudo").map(|field| sudo_rules(field, &name)).unwrap_or_default(),
        keys: keys.get("ssh_authorized_keys").map(ssh::user_keys).unwrap_or_default(),
        passwd: keys.lone("passwd", passwords::hash).filter(is_given),
        password: password(&keys),
        lock_passwd: keys.lone("lock_passwd", Field::unquoted_flag),
        name,
        ..User::default()
    };
    let mut flag =
        |key| keys.read(key, Field::unquoted_flag).map_err(|e| is_sound = Err(e)).ok().flatten();
    user.system = flag("system").unwrap_or(false);
    user.no_create_home = flag("no_create_home").unwrap_or(false);
    user.no_user_group = flag("no_user_group").unwrap_or(false);
    user.no_log_init = flag("no_log_init").unwrap_or(false);
    user.create_groups = flag("create_groups");
    let (uid, inactive) = (keys.read("uid", Field::number), keys.read("inactive", inactive));
    (user.uid, user.inactive) = (uid?, inactive?);
    is_sound?;

    let has_no_home = user.system || user.no_create_home;
    if let Some(field) = keys.get("ssh_authorized_keys").filter(|_| has_no_home) {
        field.fail(
            "needs a home, which `system` and `no_create_home` rule out, so cloud-init makes \
             neither this user nor those after it; remove one or the other",
        );
        user.keys.clear();
    }
    Ok(user)
}

fn is_given(password: &Secret) -> bool {
    !password.expose().is_empty()
}

fn password(keys: &Mapping) -> Option<Password> {
    let text = keys.lone("plain_text_passwd", |field| passwords::plain(field, field.printed()?));
    let hash = keys.lone("hashed_passwd", passwords::hash);
    hash.filter(is_given).map(Password::Hash).or(text.filter(is_given).map(Password::Text))
}

fn gecos(field: Field) -> Checked<String> {
    field.checked(field.text()?, |text| !text.contains(':'), "one line without a colon")
}

fn passwd_path(field: Field) -> Checked<String> {
    let is_valid = |path: &str| path.starts_with('/') && !path.contains(':');
    field.checked(field.text()?, is_valid, "an absolute path")
}

fn date(field: Field) -> Checked<String> {
    let is_date =
        |text: &str| text.len() == 10 && Type::of(text) == Type::Date && is_word(text, "-");
    field.checked(field.text()?, is_date, "a date such as '2030-12-31'")
}

fn inactive(field: Field) -> Checked<i32> {
    let days = field.text()?.trim().parse().ok().filter(|days| *days >= -1);
    days.ok_or_else(|| field.fail("is no number of days, so useradd fails; give one, or '-1'"))
}

fn sudo_rules(field: Field, user: &str) -> Vec<String> {
    if matches!(field.node.value, Value::Scalar(_, Type::Bool(false))) {
        return Vec::new();
    }
    field.one_or_many().into_iter().filter_map(|item| sudo_rule(item, user).ok()).collect()
}

fn sudo_rule(item: Field, user: &str) -> Checked<String> {
    let unusable = "is no rule of sudoers, so cloud-init fails or breaks sudo's file; give one line \
                    for each rule, such as \"ALL=(ALL) NOPASSWD:ALL\"";
    if matches!(item.node.value, Value::Scalar(_, kind) if kind != Type::Text) {
        return Err(item.fail(unusable));
    }
    let mut rule = item.sentence_with_colon("fails and makes no later user")?.trim();
    let unnamed = rule.strip_prefix(user).and_then(|rest| rest.strip_prefix(' '));
    if let Some(rest) = unnamed.map(str::trim).filter(|rest| !rest.starts_with(['=', ','])) {
        item.error(
            "starts with the user's name, which cloud-init puts before it again, and sudo refuses \
             that; remove the name",
        );
        rule = rest;
    }
    let count = |c| rule.matches(c).count();
    let has_command = rule.split_once('=').is_some_and(|(hosts, rest)| {
        let rest = rest.trim_start();
        !hosts.is_empty() && !rest.is_empty() && (!rest.starts_with('(') || count(')') > 0)
    });
    if !has_command
        || rule.ends_with(['\\', ':'])
        || rule.contains(|c: char| c.is_control() && c != '\t')
    {
        return Err(item.fail(unusable));
    }
    Ok(rule.replace('\t', " "))
}
