//! `chpasswd`, `password`, and what counts as a hash.

use super::field::Field;
use super::groups;
use super::mapping::Mapping;
use super::schema::Schema;
use crate::user_data::Secret;
use crate::user_data::config::{Password, PasswordChange};
use crate::user_data::report::Checked;

const CHPASSWD: Schema = Schema { supported: "expire list users", unsupported: "" };
const ENTRY: Schema = Schema { supported: "name password type", unsupported: "" };

/// The changes in order, and `chpasswd.expire`.
pub fn changes(top: &Mapping) -> (Vec<PasswordChange>, Option<bool>) {
    let keys = top.lone("chpasswd", |field| field.mapping(&CHPASSWD)).unwrap_or_default();
    let mut changes = keys.each("users", entry);
    for item in keys.get("list").map(Field::one_or_many).unwrap_or_default() {
        changes.extend(old_list(item).unwrap_or_default());
    }
    if let Some(field) = top.get("password") {
        if !changes.is_empty() {
            field.error("is ignored by cloud-init when `chpasswd` names users; add it there");
        }
        if let Ok(password) = field.printed().and_then(|text| by_its_looks(field, text)) {
            changes.insert(0, PasswordChange { line: field.place.line, user: None, password });
        }
    }
    (changes, keys.lone("expire", Field::flag))
}

fn entry(item: Field) -> Checked<PasswordChange> {
    let keys = item.mapping(&ENTRY)?;
    let required = |key| keys.require(key, item, "sets no password at all");
    let user = Some(groups::name(required("name")?)?);
    let password = match keys.read("type", Field::text)?.unwrap_or("hash") {
        "RANDOM" => Password::Random,
        "hash" => Password::Hash(hash(required("password")?)?),
        "text" => {
            let field = required("password")?;
            Password::Text(plain(field, field.text()?)?)
        }
        _ => {
            return Err(required("type")?.fail(
                "is unknown, so cloud-init skips this user; write `text`, `hash` or `RANDOM`",
            ));
        }
    };
    if matches!(&password, Password::Hash(text) | Password::Text(text) if text.expose().is_empty())
    {
        return Err(required("password")?.fail(EMPTY));
    }
    Ok(PasswordChange { line: item.place.line, user, password })
}

const EMPTY: &str =
    "gives an empty password, with which anyone at the console may get in; give one";

/// Lines of `name:password`.
fn old_list(item: Field) -> Checked<Vec<PasswordChange>> {
    let change = |line: &str| {
        let (name, password) = line.split_once(':').ok_or_else(|| {
            item.fail(
                "has a line without a colon, so cloud-init sets no password; write `name:password`",
            )
        })?;
        let user = Some(item.checked(name, groups::is_name, "a user's name before the colon")?);
        Ok(PasswordChange { line: item.place.line, user, password: by_its_looks(item, password)? })
    };
    let lines = item.limited(item.text()?.lines().filter(|line| !line.trim().is_empty()));
    Ok(lines.map(change).filter_map(Checked::ok).collect())
}

fn by_its_looks(field: Field, text: &str) -> Checked<Password> {
    let scheme = text.split('$').nth(1).filter(|_| is_hash(text)).unwrap_or_default();
    match (text, scheme) {
        ("", _) => Err(field.fail(EMPTY)),
        ("R" | "RANDOM", _) => Ok(Password::Random),
        (_, "1" | "2a" | "2y" | "5" | "6") => Ok(Password::Hash(Secret::new(text.to_owned()))),
        (_, "2b" | "7" | "gy" | "y") => {
            field.error(
                "has a kind of hash that cloud-init takes for the password itself; use \
                 `chpasswd.users` with `type: hash`",
            );
            Ok(Password::Hash(Secret::new(text.to_owned())))
        }
        _ => plain(field, text).map(Password::Text),
    }
}

fn is_hash(text: &str) -> bool {
    text.starts_with('$')
        && text.split('$').filter(|part| !part.is_empty()).count() >= 3
        && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"$./=,+-_".contains(&c))
}

/// Also what stands in the shadow file for no password: nothing, `*`, or a leading `!`.
pub fn hash(field: Field) -> Checked<Secret> {
    let text = field.scalar()?.0.trim();
    let unlocked = text.trim_start_matches(['!', '*']);
    if unlocked.is_empty() || is_hash(unlocked) {
        return Ok(Secret::new(text.to_owned()));
    }
    let instead =
        if field.parent == "users" { "use `plain_text_passwd`" } else { "add `type: text`" };
    Err(field.fail(&format!(
        "is not a hash, but cloud-init stores it as one, so no password will match; give the \
         output of `mkpasswd -m sha-512`, or {instead}"
    )))
}

pub fn plain(field: Field, text: &str) -> Checked<Secret> {
    let text = text.trim_end_matches('\n');
    if text.contains(char::is_control) {
        return Err(field.fail(
            "has a line break or another control character, on which chpasswd fails; give one line",
        ));
    }
    Ok(Secret::new(text.to_owned()))
}
