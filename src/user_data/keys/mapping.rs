//! A mapping whose keys have been held against a schema.

use super::field::Field;
use super::schema::{self, Schema, TOP};
use crate::user_data::Area;
use crate::user_data::report::{Checked, Report};
use crate::user_data::yaml::{Entry, describe_key, shown_key};

/// The entries that the agent carries out, by their proper names.
#[derive(Default)]
pub struct Mapping<'a>(Vec<Field<'a>>);

impl<'a> Mapping<'a> {
    pub fn top(entries: &'a [Entry], area: Area, report: &'a Report) -> Self {
        let field = |entry: &'a Entry| {
            let key = schema::find(TOP.supported, &entry.key)?;
            Some(Field { parent: "", key, place: entry.place, node: &entry.node, area, report })
        };
        Self(entries.iter().filter_map(field).collect())
    }

    /// Reports each key that is unknown or not carried out.
    pub fn new(owner: Field<'a>, entries: &'a [Entry], schema: &Schema) -> Self {
        let parent = if owner.parent.is_empty() { owner.key } else { owner.parent };
        let mut fields = Vec::new();
        for entry in entries {
            let Some(key) = resolve(entry, parent, schema, owner.report) else { continue };
            if schema::find(schema.supported, key).is_some() {
                fields.push(Field { parent, key, place: entry.place, node: &entry.node, ..owner });
            } else if !entry.node.is_null() {
                owner.report.unsupported(&format!("{parent}.{key}"));
            }
        }
        Self(fields)
    }

    /// A key without a value counts as absent.
    pub fn get(&self, key: &str) -> Option<Field<'a>> {
        self.0.iter().copied().find(|field| field.key == key && !field.node.is_null())
    }

    pub fn read<T>(&self, key: &str, read: fn(Field<'a>) -> Checked<T>) -> Checked<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// For a value whose failure spoils nothing else.
    pub fn lone<T>(&self, key: &str, read: fn(Field<'a>) -> Checked<T>) -> Option<T> {
        read(self.get(key)?).ok()
    }

    /// The items of a list that pass; the others have failed.
    pub fn each<T>(&self, key: &str, read: fn(Field<'a>) -> Checked<T>) -> Vec<T> {
        let items = self.get(key).map(Field::items).unwrap_or_default();
        items.into_iter().filter_map(|item| read(item).ok()).collect()
    }

    pub fn require(&self, key: &str, owner: Field, effect: &str) -> Checked<Field<'a>> {
        self.get(key).ok_or_else(|| {
            owner.fail(&format!(
                "lacks `{key}` here, so cloud-init {effect}; add it, or remove a `- ` that splits \
                 one item in two"
            ))
        })
    }

    pub fn has_other_than(&self, key: &str) -> bool {
        self.0.iter().any(|field| field.key != key)
    }

    /// Adds what this one does not say.
    pub fn fill_from(&mut self, other: Self) {
        self.0.extend(other.0);
    }
}

/// The proper name of the entry's key. `parent` is empty at the top level.
pub fn resolve(
    entry: &Entry,
    parent: &str,
    schema: &Schema,
    report: &Report,
) -> Option<&'static str> {
    // Only among a user's keys does cloud-init itself take hyphens for underscores.
    let key = if parent == "users" { entry.key.replace('-', "_") } else { entry.key.clone() };
    if let Some(name) = schema.find(&key) {
        return Some(name);
    }
    let respelt = schema.respelt(&key);
    let is_misplaced = respelt.is_none() && !parent.is_empty() && TOP.find(&key).is_some();
    let nearest = respelt.or_else(|| schema.nearest(&key));
    let remedy = match nearest {
        Some(name) if is_misplaced => format!("write `{name}`, or move it to the top level"),
        Some(name) => format!("did you mean `{name}`?"),
        None if is_misplaced => "it belongs at the top level, so remove its indentation".to_owned(),
        None if parent.is_empty() && key == "network" => {
            "the network cannot be set from user data, so write the manager's own files".to_owned()
        }
        None if parent.is_empty() => "check its indentation, or remove it".to_owned(),
        None => format!("the keys here are {}", all_names(schema)),
    };
    let within = if parent.is_empty() { String::new() } else { format!(" in `{parent}`") };
    let message = format!(
        "cloud-init does not know {}{within}, and ignores it; {remedy}",
        describe_key(&key)
    );
    // To pass over `permission` or `contents` would leave a secret readable, or empty a file.
    let meant = if parent == "write_files" && key != "user" { nearest } else { respelt };
    match (meant, nearest) {
        (None, Some(_)) if parent.is_empty() && !entry.node.has_anchor => {
            report.fail(Area::Input, entry.place, &message);
        }
        (None, _) if parent.is_empty() && entry.node.has_anchor => return None,
        _ => report.error(entry.place, &message),
    }
    if meant.is_none() {
        let name = shown_key(&key).map_or_else(|| format!("({})", entry.place), str::to_owned);
        report.unknown(if parent.is_empty() { name } else { format!("{parent}.{name}") });
    }
    meant
}

fn all_names(schema: &Schema) -> String {
    format!("{} {}", schema.supported, schema.unsupported).trim().replace(' ', ", ")
}
