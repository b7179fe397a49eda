//! Joining the cloud-configs of several parts, by `merge_how` or a `Merge-Type` header.

use super::Area;
use super::report::{Checked, Place, Report};
use super::yaml::{Entry, Node, Type, Value, describe_key};

const OPTIONS: [&str; 9] = [
    "allow_delete",
    "append",
    "no_replace",
    "prepend",
    "recurse_array",
    "recurse_dict",
    "recurse_list",
    "recurse_str",
    "replace",
];

/// Each merger's name and options. Of two with one name the first counts.
struct Rules(Vec<(String, Vec<String>)>);

pub fn add_part(
    merged: &mut Vec<Entry>,
    mut part: Vec<Entry>,
    header: Option<&str>,
    mut place: Place,
    report: &Report,
) -> Checked<()> {
    let mut rules = Rules(Vec::new());
    let mut is_valid = true;
    for entry in part.extract_if(.., |entry| matches!(&*entry.key, "merge_how" | "merge_type")) {
        place = entry.place;
        is_valid &= rules.add_node(&entry.node).is_some();
    }
    if !is_valid || rules.add_text(header.unwrap_or_default()).is_none() {
        return Err(report.fail(
            Area::Input,
            place,
            "cloud-init cannot read how this part is to be merged, and drops the part; write for \
             example `list(append)+dict(no_replace,recurse_list)+str()`",
        ));
    }
    if rules.0.iter().flat_map(|(_, options)| options).any(|given| !OPTIONS.contains(&&**given)) {
        let known = OPTIONS.join(", ");
        report.warn(place, &format!("cloud-init ignores an unknown merge option; it has {known}"));
    }
    if rules.0.is_empty() {
        warn_of_losses(merged, &part, report);
        rules.add_text("dict(replace)");
    } else if rules.options("dict").is_none() {
        report.error(
            place,
            "the way to merge has no `dict`, so cloud-init takes no key from this part; add \
             `dict(no_replace,recurse_list)`",
        );
        rules.add_text("dict(recurse_list)");
    }
    rules.merge_maps(merged, part);
    Ok(())
}

fn warn_of_losses(merged: &[Entry], part: &[Entry], report: &Report) {
    for old in merged {
        let is_list = matches!(&old.node.value, Value::List(items) if !items.is_empty());
        if let Some(new) = part.iter().find(|new| is_list && new.key == old.key) {
            let message = format!(
                "{} replaces the list of an earlier part, in {}, which is lost; to keep both, \
                 give this part `merge_how: list(append)+dict(no_replace,recurse_list)+str()`",
                describe_key(&new.key),
                old.place
            );
            report.warn(new.place, &message);
        }
    }
}

impl Rules {
    fn add(&mut self, name: &str, options: &mut dyn Iterator<Item = &str>) -> Option<()> {
        let normal = |word: &str| word.trim().to_ascii_lowercase().replace('-', "_");
        let name = Some(normal(name)).filter(|name| matches!(&**name, "dict" | "list" | "str"))?;
        if self.options(&name).is_none() {
            let mut options: Vec<_> = options.map(normal).filter(|word| !word.is_empty()).collect();
            options.truncate(OPTIONS.len());
            self.0.push((name, options));
        }
        Some(())
    }

    fn add_text(&mut self, text: &str) -> Option<()> {
        for merger in text.split('+').map(str::trim).filter(|merger| !merger.is_empty()) {
            let (name, options) = merger.strip_suffix(')')?.split_once('(')?;
            self.add(name, &mut options.split(','))?;
        }
        Some(())
    }

    fn add_node(&mut self, node: &Node) -> Option<()> {
        let Value::List(mergers) = &node.value else { return self.add_text(node.scalar()?) };
        for merger in mergers {
            let (name, options) = match (&merger.value, merger.get("settings").map(|n| &n.value)) {
                (Value::List(words), _) => words.split_first()?,
                (_, Some(Value::List(options))) => (merger.get("name")?, &options[..]),
                _ => return None,
            };
            self.add(name.scalar()?, &mut options.iter().filter_map(Node::scalar))?;
        }
        Some(())
    }

    fn options(&self, merger: &str) -> Option<&[String]> {
        self.0.iter().find(|(name, _)| name == merger).map(|(_, options)| &options[..])
    }

    fn has(&self, merger: &str, option: &str) -> bool {
        self.options(merger).is_some_and(|options| options.iter().any(|given| given == option))
    }

    fn descends(&self, merger: &str, new: &Node) -> bool {
        match new.value {
            Value::List(_) => self.has(merger, "recurse_list") || self.has(merger, "recurse_array"),
            Value::Scalar(_, Type::Text) => self.has(merger, "recurse_str"),
            Value::Map(_) => merger == "dict" || self.has(merger, "recurse_dict"),
            _ => false,
        }
    }

    fn merge(&self, old: &mut Node, new: Node) {
        let is_text = |node: &Node| matches!(node.value, Value::Scalar(_, Type::Text));
        if is_text(old) && self.options("str").is_some() && !self.has("str", "append") {
            *old = new;
            return;
        }
        match (&mut old.value, new.value) {
            (Value::Map(old), Value::Map(new)) => self.merge_maps(old, new),
            (Value::List(old), Value::List(new)) => self.merge_lists(old, new),
            (Value::Scalar(old, Type::Text), Value::Scalar(new, _))
                if self.has("str", "append") =>
            {
                old.push_str(&new);
            }
            _ => {}
        }
    }

    fn merge_maps(&self, old: &mut Vec<Entry>, new: Vec<Entry>) {
        for entry in new {
            match old.iter().position(|known| known.key == entry.key) {
                None => old.push(entry),
                Some(at) if entry.node.is_null() && self.has("dict", "allow_delete") => {
                    old.remove(at);
                }
                Some(at) if self.has("dict", "replace") => old[at] = entry,
                Some(at) if self.descends("dict", &entry.node) => {
                    self.merge(&mut old[at].node, entry.node);
                }
                Some(_) => {}
            }
        }
    }

    fn merge_lists(&self, old: &mut Vec<Node>, mut new: Vec<Node>) {
        if self.has("list", "append") {
            old.append(&mut new);
        } else if self.has("list", "prepend") {
            new.append(old);
            *old = new;
        } else if self.options("list").is_some() && !self.has("list", "no_replace") {
            for (old, new) in old.iter_mut().zip(new) {
                if self.descends("list", &new) { self.merge(old, new) } else { *old = new }
            }
        }
    }
}
