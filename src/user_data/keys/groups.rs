//! `groups`, and the names of users and groups.

use super::field::{Field, is_word};
use crate::user_data::config::Group;
use crate::user_data::report::Checked;
use crate::user_data::yaml::Value;

const MAX_NAME_BYTES: usize = 32;
const WANTED: &str = "a name of up to 32 letters, digits, dots, hyphens and underscores";

pub fn is_name(name: &str) -> bool {
    let stem = name.strip_suffix('$').unwrap_or(name);
    is_word(stem, "._-@") && name.len() <= MAX_NAME_BYTES && name.contains(|c| c != '.')
}

/// The name of an account that is to be made, which a number cannot be.
pub fn new_name(field: Field, name: &str) -> Checked<String> {
    field.checked(name, |name| is_name(name) && name.parse::<u64>().is_err(), WANTED)
}

/// A name, or the number of an existing group.
pub fn name(field: Field) -> Checked<String> {
    field.checked(field.text()?, is_name, WANTED)
}

/// From a list, or from text with commas.
pub fn names(field: Field) -> Vec<String> {
    let mut names = Vec::new();
    for item in field.one_or_many() {
        let text = match &item.node.value {
            Value::Map(entries) if entries.iter().all(|entry| entry.node.is_null()) => {
                crate::text::join(entries.iter().map(|entry| &entry.key), ",")
            }
            _ => item.text().unwrap_or_default().to_owned(),
        };
        if text.split(',').any(|name| name.trim().contains(' ')) {
            item.error(
                "has names parted by spaces, which cloud-init takes for one name and fails on; \
                 part them by commas",
            );
        }
        let words = text.split([',', ' ']).filter(|word| !word.trim().is_empty());
        names.extend(item.limited(words).filter_map(|w| item.checked(w, is_name, WANTED).ok()));
    }
    names
}

pub fn read(field: Field) -> Vec<Group> {
    let mut groups = Vec::new();
    for item in field.one_or_many() {
        let Value::Map(entries) = &item.node.value else {
            let line = item.place.line;
            groups.extend(names(item).into_iter().map(|name| Group {
                line,
                name,
                members: vec![],
            }));
            continue;
        };
        for entry in entries {
            let field = Field { place: entry.place, ..item.child(&entry.node) };
            let members = if entry.node.is_null() {
                field.error(
                    "has a colon with no members after it, so cloud-init makes no group and no \
                     user at all; remove the colon",
                );
                Vec::new()
            } else if entry.key == "name" {
                field.fail(
                    "has no sub-keys, so cloud-init makes a group called \"name\"; write \
                     `- GROUP` or `- GROUP: [MEMBER]`",
                );
                break;
            } else {
                names(field)
            };
            let line = entry.place.line;
            groups
                .extend(new_name(field, &entry.key).map(|name| Group { line, name, members }).ok());
        }
    }
    groups
}
