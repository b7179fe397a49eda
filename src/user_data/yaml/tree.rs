//! Events to a tree, within the limits.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use super::syntax::{self, Source};
use super::{Entry, Node, Type, Value, describe_key};
use crate::text::yaml_events::{self, Event, Kind};
use crate::user_data::limits::{MAX_KEYS, MAX_YAML_DEPTH};
use crate::user_data::report::{Checked, Place, Report};
use crate::user_data::{Area, encoding};

const NOT_UTF8: &str = "this value is not UTF-8, so cloud-init drops the whole cloud-config; save \
                        the file as UTF-8";
const UNKNOWN_TAG: &str = "YAML takes a leading `!` for a tag, and as cloud-init knows no such tag \
                           it drops the whole cloud-config; put the value in quotes";
const BAD_BINARY: &str = "this `!!binary` value is not base64, so cloud-init garbles it or drops \
                          the whole cloud-config; encode it again";

/// `None` for a text that holds nothing but comments.
pub fn parse(bytes: &[u8], start: Place, report: &Report) -> Checked<Option<Node>> {
    let source = Source::new(bytes, start);
    let mut builder = Builder {
        source: &source,
        report,
        open: Vec::new(),
        anchors: BTreeMap::new(),
        quoted: Vec::new(),
        root: None,
    };
    let mut refusal = None;
    let walked = yaml_events::walk(source.text.as_bytes(), &mut |event| {
        let offset = event.span.start;
        refusal = builder.take(event).err().map(|cause| (source.place(offset), cause));
        if refusal.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    if let Some((place, cause)) = refusal.or(walked.err().map(|e| syntax::explain(&e, &source))) {
        return Err(report.fail(Area::Input, place, &cause));
    }
    syntax::check_characters(&source, &builder.quoted, report);
    Ok(builder.root.filter(|root| !root.is_null()))
}

struct Builder<'a> {
    source: &'a Source,
    report: &'a Report,
    open: Vec<Open>,
    anchors: BTreeMap<Vec<u8>, Node>,
    /// Where the quoted and the block scalars are.
    quoted: Vec<Range<usize>>,
    root: Option<Node>,
}

/// A collection whose end has not come yet. A mapping's keys and values take turns in `items`.
struct Open {
    node: Node,
    anchor: Option<Vec<u8>>,
    items: Vec<Node>,
}

impl Builder<'_> {
    fn take(&mut self, event: Event) -> Result<(), String> {
        self.report.budget.spend_values(1)?;
        let anchor = event.anchor.map(<[u8]>::to_vec);
        let node = |value, is_bare| Node {
            value,
            place: self.source.place(event.span.start),
            has_anchor: false,
            is_bare,
            source: self.source.text.clone(),
            span: event.span.clone(),
        };
        match event.kind {
            Kind::Document if self.root.is_some() => {
                self.report.error(self.source.place(event.span.start), syntax::SECOND_DOCUMENT);
                Ok(())
            }
            Kind::Document => Ok(()),
            Kind::Scalar { text, is_plain } => {
                let node = node(self.scalar(text, is_plain, event.tag), is_plain);
                if is_plain {
                    let is_in_flow = self.open.last().is_some_and(|open| !open.node.is_bare);
                    syntax::check_plain(&node, is_in_flow, self.report);
                } else {
                    self.quoted.push(event.span);
                }
                self.add(node, anchor)
            }
            Kind::Alias => {
                let known = anchor.and_then(|name| self.anchors.get(&name));
                let copy = self.copy(known.ok_or(syntax::UNKNOWN_ALIAS)?)?;
                self.add(Node { has_anchor: false, ..copy }, None)
            }
            Kind::List { .. } | Kind::Map { .. } if self.open.len() == MAX_YAML_DEPTH => {
                Err(too_deep())
            }
            Kind::List { is_flow } | Kind::Map { is_flow } => {
                let value = match (event.kind, event.tag) {
                    (Kind::List { .. }, None | Some(b"tag:yaml.org,2002:seq")) => {
                        Value::List(vec![])
                    }
                    (_, None | Some(b"tag:yaml.org,2002:map")) => Value::Map(vec![]),
                    _ => Value::Unreadable(UNKNOWN_TAG),
                };
                self.open.push(Open { node: node(value, !is_flow), anchor, items: Vec::new() });
                Ok(())
            }
            Kind::End => {
                let Some(Open { mut node, anchor, items }) = self.open.pop() else { return Ok(()) };
                let last = items.last().filter(|_| node.is_bare).map(|last| last.span.end);
                node.span.end = last.unwrap_or(event.span.end);
                node.has_anchor = items.iter().any(|item| item.has_anchor);
                match &mut node.value {
                    Value::List(list) => *list = items,
                    Value::Map(entries) => *entries = self.entries(items)?,
                    _ => {}
                }
                self.add(node, anchor)
            }
        }
    }

    fn scalar(&self, bytes: &[u8], is_plain: bool, tag: Option<&[u8]>) -> Value {
        let text = String::from_utf8_lossy(bytes).replace(syntax::HIDDEN_TAB, "\t");
        if self.source.is_lossy && text.contains(char::REPLACEMENT_CHARACTER) {
            return Value::Unreadable(NOT_UTF8);
        }
        let kind = match tag.map(|tag| tag.strip_prefix(b"tag:yaml.org,2002:").unwrap_or(tag)) {
            None | Some(b"!") if !is_plain => Type::Text,
            Some(b"str" | b"python/unicode") => Type::Text,
            None | Some(b"!" | b"int" | b"bool" | b"float" | b"null" | b"timestamp") => {
                Type::of(&text)
            }
            Some(b"binary") => {
                return encoding::base64(bytes)
                    .map_or(Value::Unreadable(BAD_BINARY), Value::Binary);
            }
            Some(_) => return Value::Unreadable(UNKNOWN_TAG),
        };
        Value::Scalar(text, kind)
    }

    fn add(&mut self, mut node: Node, anchor: Option<Vec<u8>>) -> Result<(), String> {
        if let Some(name) = anchor {
            node.has_anchor = true;
            if self.anchors.insert(name, self.copy(&node)?).is_some() {
                self.report.error(node.place, syntax::REPEATED_ANCHOR);
            }
        }
        match (self.open.last_mut(), &self.root) {
            (Some(open), _) => open.items.push(node),
            (None, Some(_)) if node.is_null() => {}
            (None, Some(root)) if !root.is_null() => return Err(syntax::TWO_DOCUMENTS.to_owned()),
            (None, _) => self.root = Some(node),
        }
        Ok(())
    }

    /// Pays for the copy before it is made.
    fn copy(&self, node: &Node) -> Result<Node, String> {
        self.charge(node, self.open.len()).map(|()| node.clone())
    }

    fn charge(&self, node: &Node, depth: usize) -> Result<(), String> {
        let budget = &self.report.budget;
        budget.spend_values(1)?;
        match &node.value {
            Value::List(_) | Value::Map(_) if depth == MAX_YAML_DEPTH => Err(too_deep()),
            Value::List(items) => items.iter().try_for_each(|item| self.charge(item, depth + 1)),
            Value::Map(entries) => entries.iter().try_for_each(|entry| {
                budget.spend_bytes(entry.key.len())?;
                self.charge(&entry.node, depth + 1)
            }),
            Value::Scalar(text, _) => budget.spend_bytes(text.len()),
            Value::Binary(bytes) => budget.spend_bytes(bytes.len()),
            Value::Unreadable(_) => Ok(()),
        }
    }

    fn entries(&self, items: Vec<Node>) -> Result<Vec<Entry>, String> {
        let (mut entries, mut inherited) = (Vec::new(), Vec::new());
        let mut items = items.into_iter();
        while let (Some(key), Some(node)) = (items.next(), items.next()) {
            let text = match &key.value {
                Value::Scalar(text, _) => text.clone(),
                Value::Unreadable(_) => char::REPLACEMENT_CHARACTER.into(),
                _ => return Err(syntax::COMPLEX_KEY.to_owned()),
            };
            if text == "<<" && key.is_bare {
                inherit(node, &mut inherited)?;
            } else {
                self.insert(&mut entries, Entry { key: text, place: key.place, node });
            }
            if entries.len() + inherited.len() > MAX_KEYS {
                return Err(format!(
                    "this mapping has more keys than the agent's limit of {MAX_KEYS}; use fewer"
                ));
            }
        }
        for entry in inherited {
            if !entries.iter().any(|own: &Entry| own.key == entry.key) {
                entries.push(entry);
            }
        }
        Ok(entries)
    }

    /// Of a repeated key the last counts, but whoever writes two `runcmd` lists means both.
    fn insert(&self, entries: &mut Vec<Entry>, mut new: Entry) {
        let Some(old) = entries.iter_mut().find(|old| old.key == new.key) else {
            return entries.push(new);
        };
        let is_item =
            matches!(self.open.last(), Some(Open { node: Node { value: Value::List(_), .. }, .. }));
        let message = format!(
            "{} is given twice, and cloud-init drops the first, in {}, without a word; {}",
            describe_key(&new.key),
            old.place,
            if is_item { "keep one, or start a new item with `- `" } else { "join the two" }
        );
        self.report.error(new.place, &message);
        match (&mut old.node.value, &mut new.node.value) {
            (Value::List(first), Value::List(second)) if self.open.is_empty() => {
                first.append(second)
            }
            _ => *old = new,
        }
    }
}

/// What the merge key `<<` brings in.
fn inherit(node: Node, inherited: &mut Vec<Entry>) -> Result<(), String> {
    match node.value {
        Value::Map(entries) => inherited.extend(entries),
        Value::List(maps) => return maps.into_iter().try_for_each(|map| inherit(map, inherited)),
        _ => return Err(syntax::BAD_MERGE.to_owned()),
    }
    Ok(())
}

fn too_deep() -> String {
    format!("the YAML is nested deeper than the agent's limit of {MAX_YAML_DEPTH}; flatten it")
}
