//! YAML 1.1 as cloud-init reads it, in a tree that knows where and how each value was written.

mod scalar;
mod syntax;
mod tree;

use std::ops::Range;
use std::rc::Rc;

pub use scalar::Type;
pub use tree::parse;

use super::report::Place;

#[derive(Clone)]
pub struct Node {
    pub value: Value,
    pub place: Place,
    /// It or something in it has an anchor, and so may be there only for aliases.
    pub has_anchor: bool,
    /// A scalar without quotes, or a collection without brackets.
    pub is_bare: bool,
    source: Rc<str>,
    span: Range<usize>,
}

#[derive(Clone)]
pub enum Value {
    /// As it was written, and what YAML 1.1 takes it for.
    Scalar(String, Type),
    Binary(Vec<u8>),
    List(Vec<Node>),
    /// No key is there twice.
    Map(Vec<Entry>),
    /// The item that holds it fails with this cause.
    Unreadable(&'static str),
}

#[derive(Clone)]
pub struct Entry {
    pub key: String,
    pub place: Place,
    pub node: Node,
}

impl Node {
    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Scalar(_, Type::Null))
    }

    pub fn scalar(&self) -> Option<&str> {
        match &self.value {
            Value::Scalar(text, _) => Some(text),
            _ => None,
        }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        let Value::Map(entries) = &self.value else { return None };
        entries.iter().find(|entry| entry.key == key).map(|entry| &entry.node)
    }

    /// Its text up to the end of the line, with any comment. `None` if it takes several lines.
    pub fn written_line(&self) -> Option<&str> {
        let line = self.source.get(self.span.start..)?.lines().next()?;
        (line.len() >= self.span.len()).then_some(line.trim_end())
    }

    /// Whether a comment follows it directly.
    pub fn has_comment(&self) -> bool {
        let rest = self.source.get(self.span.end..).unwrap_or_default();
        rest.trim_start_matches([' ', '\t']).starts_with('#')
    }

    /// Whether it began with a `!` that YAML took for an empty tag.
    pub fn lost_its_negation(&self) -> bool {
        self.source.get(self.span.clone()).is_some_and(|text| text.starts_with("! "))
    }

    /// For messages.
    pub fn kind(&self) -> &'static str {
        match &self.value {
            Value::Scalar(_, kind) => kind.name(),
            Value::Binary(_) | Value::Unreadable(_) => "binary data",
            Value::List(_) => "a list",
            Value::Map(_) => "a mapping",
        }
    }
}

/// A key for a message. One that does not look like a word may be a misplaced secret.
pub fn shown_key(key: &str) -> Option<&str> {
    let count = |test: fn(&u8) -> bool| key.bytes().filter(test).count();
    let is_word = (1..=40).contains(&key.len())
        && count(|c| c.is_ascii_alphanumeric() || b"_- ".contains(c)) == key.len()
        && count(u8::is_ascii_digit) == 0
        && count(u8::is_ascii_uppercase) <= 3
        && count(|c| *c == b' ') <= 1;
    is_word.then_some(key)
}

pub fn describe_key(key: &str) -> String {
    shown_key(key).map_or_else(|| "this key".to_owned(), |key| format!("`{key}`"))
}
