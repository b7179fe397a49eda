//! Reading untrusted YAML in bounded time, with errors that never quote the document.

use std::ops::ControlFlow::{Break, Continue};

use serde_json::Value;

use super::MAX_VALUES;
use crate::text::yaml_events::{self, Event, Kind};

pub const MAX_DEPTH: usize = 32;
/// Emitters use an alias for a list that appears twice.
const MAX_ALIASES: usize = 8;
const BROKEN: &str = "its YAML is broken or of the wrong shape";

/// Every scalar but null becomes text, so that `0042` and `1.10` stay as they were sent.
pub fn parse(body: &[u8]) -> Result<Value, String> {
    let (mut tree, mut refusal) = (Tree::default(), None);
    let line = |offset: usize| body.iter().take(offset).filter(|byte| **byte == b'\n').count() + 1;
    let walked = yaml_events::walk(body, &mut |event| {
        refusal = tree.take(&event).err().map(|problem| match problem == BROKEN {
            true => format!("{BROKEN} at line {}", line(event.span.start)),
            false => problem,
        });
        if refusal.is_some() { Break(()) } else { Continue(()) }
    });
    walked.map_err(|error| format!("{BROKEN} at line {}", line(error.offset)))?;
    refusal.map_or(Ok(tree.root.unwrap_or_default()), Err)
}

#[derive(Default)]
struct Tree {
    root: Option<Value>,
    open: Vec<Open>,
    anchored: Vec<(Vec<u8>, Value)>,
    aliases: usize,
    values: usize,
}

/// A list or a map that has not ended yet.
struct Open {
    value: Value,
    anchor: Option<Vec<u8>>,
    key: Option<String>,
}

impl Tree {
    fn take(&mut self, event: &Event) -> Result<(), String> {
        let anchor = event.anchor.map(<[u8]>::to_vec);
        match event.kind {
            Kind::Document if self.root.is_some() => Err(BROKEN.to_owned()),
            Kind::Document => Ok(()),
            Kind::List { .. } => self.start(Value::Array(Vec::new()), anchor),
            Kind::Map { .. } => self.start(Value::Object(Default::default()), anchor),
            Kind::End => self.open.pop().map_or(Ok(()), |done| self.put(done.value, done.anchor)),
            Kind::Scalar { text, is_plain } => {
                let text = String::from_utf8_lossy(text);
                let is_null = is_plain && ["", "~", "null", "Null", "NULL"].contains(&&*text);
                self.count(1)?;
                self.put(if is_null { Value::Null } else { text.into() }, anchor)
            }
            Kind::Alias => {
                self.aliases += 1;
                if self.aliases > MAX_ALIASES {
                    return Err(format!("its YAML has more than {MAX_ALIASES} aliases"));
                }
                let found = self.anchored.iter().rfind(|(name, _)| Some(name) == anchor.as_ref());
                let value = found.ok_or(BROKEN)?.1.clone();
                self.count(super::json::count_values(&value))?;
                self.put(value, None)
            }
        }
    }

    fn start(&mut self, value: Value, anchor: Option<Vec<u8>>) -> Result<(), String> {
        if self.open.len() == MAX_DEPTH {
            return Err(format!("its YAML is nested more than {MAX_DEPTH} deep"));
        }
        self.open.push(Open { value, anchor, key: None });
        self.count(1)
    }

    fn count(&mut self, values: usize) -> Result<(), String> {
        self.values += values;
        match self.values {
            ..=MAX_VALUES => Ok(()),
            _ => Err(format!("it has more than {MAX_VALUES} values")),
        }
    }

    fn put(&mut self, value: Value, anchor: Option<Vec<u8>>) -> Result<(), String> {
        self.anchored.extend(anchor.map(|name| (name, value.clone())));
        match self.open.last_mut() {
            None => self.root = Some(value),
            Some(Open { value: Value::Array(items), .. }) => items.push(value),
            Some(Open { value: Value::Object(map), key, .. }) => match key.take() {
                None => *key = Some(super::json::text(&value)),
                // Two documents that ran together would otherwise pass for the second.
                Some(key) if map.contains_key(&key) => return Err(BROKEN.to_owned()),
                Some(key) => drop(map.insert(key, value)),
            },
            Some(_) => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_deep_nesting_and_alias_bombs() {
        for bad in [
            "[".repeat(1 << 20),
            format!("a: it's\nb: {}", "{a: ".repeat(100_000)),
            format!("a: x \"\nb: {}", "[".repeat(100)),
            "- ".repeat(100_000),
            format!("a: &a [x]\nb: [{}]", "*a, ".repeat(9)),
        ] {
            let problem = parse(bad.as_bytes()).unwrap_err();
            assert!(problem.contains("more than"), "{problem}: {}", &bad[..20]);
        }
    }

    #[test]
    fn brackets_in_strings_and_comments_are_not_nesting() {
        let many = "[{*a ".repeat(500);
        for good in [
            format!("a: \"\\\"{many}\""),
            format!("a: '''{many}'"),
            format!("a: |\n  {many}\nb: 1"),
            format!("a: x{many}\n  {many}"),
            format!("# {many}\na: &one [1]\nb: *one"),
        ] {
            assert!(parse(good.as_bytes()).is_ok(), "{}", &good[..20]);
        }
    }

    #[test]
    fn scalars_stay_as_they_were_sent() {
        let parsed = parse(b"a: &x [0042, 1.10, no, ~, 'null']\nb: *x\nc:").unwrap();
        let list = serde_json::json!(["0042", "1.10", "no", null, "null"]);
        assert_eq!(parsed, serde_json::json!({"a": list, "b": list, "c": null}));
    }

    #[test]
    fn errors_do_not_quote_the_document() {
        for (bad, line) in [("\"SECRET", 1), ("a: SECRET\na: SECRET", 2), ("a\n---\nSECRET", 2)] {
            assert_eq!(parse(bad.as_bytes()).unwrap_err(), format!("{BROKEN} at line {line}"));
        }
    }
}
