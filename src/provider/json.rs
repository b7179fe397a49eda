//! Reading documents in which any optional field may be missing, null or of the wrong kind.

use serde_json::Value;

use super::values::non_empty;
use super::{Bodies, Document, MAX_VALUES};
use crate::instance::{Instance, Part};
use crate::text::quoted;

/// The one document of the clouds that serve JSON.
pub const DOCUMENTS: &[Document] = &[Document { file: "metadata.json", path: "/metadata/v1.json" }];

/// The error never quotes the document. `serde_json` bounds the depth by itself.
fn parse(body: &[u8]) -> Result<Value, String> {
    match serde_json::from_slice(body) {
        Ok(document) if count_values(&document) > MAX_VALUES => {
            Err(format!("it has more than {MAX_VALUES} values"))
        }
        Ok(document @ Value::Object(_)) => Ok(document),
        Ok(_) => Err("it is not a JSON object".to_owned()),
        Err(error) => Err(format!(
            "its JSON is broken, cut short or nested too deep at line {}, column {}",
            error.line(),
            error.column()
        )),
    }
}

pub fn count_values(value: &Value) -> usize {
    match value {
        Value::Array(items) => items.iter().map(count_values).sum::<usize>().max(1),
        Value::Object(fields) => fields.values().map(count_values).sum::<usize>().max(1),
        _ => 1,
    }
}

pub fn document(bodies: &Bodies) -> Result<Value, String> {
    parse(bodies.first().and_then(Option::as_deref).ok_or("it is empty")?)
}

pub fn keep_fields(body: &[u8], fields: &[&str]) -> Result<String, String> {
    let mut document = parse(body)?;
    if let Some(map) = document.as_object_mut() {
        map.retain(|name, _| fields.contains(&name.as_str()));
    }
    Ok(format!("{document:#}\n"))
}

pub fn user_data(body: &[u8]) -> Result<String, String> {
    Ok(text(&parse(body)?["user_data"]))
}

/// A scalar as text. Null is empty; a list or a map becomes text that no check accepts.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(_) | Value::Object(_) => "(a list or a map)".to_owned(),
        scalar => scalar.to_string(),
    }
}

/// The items of a list. Null has none, and a lone value counts as a list of one.
pub fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        lone => std::slice::from_ref(lone),
    }
}

pub fn texts(value: &Value) -> Vec<String> {
    items(value).iter().map(text).filter(|text| !text.is_empty()).collect()
}

impl Instance {
    /// The fields that the JSON documents name alike.
    pub(super) fn accept_common_json(&mut self, document: &Value) {
        if let Some(hostname) = non_empty(&text(&document["hostname"])) {
            self.accept_hostname(&hostname);
        }
        match document.get("public_keys") {
            Some(keys) => self.accept_keys(texts(keys)),
            None => self.unknown.push(Part::Keys),
        }
        self.region = self.accept_word("region", &document["region"]);
        self.location = self.region.clone();
        self.tags = items(&document["tags"])
            .iter()
            .filter_map(|tag| self.accept_word("tag", tag))
            .collect();
    }

    /// Text that only describes.
    pub(super) fn accept_word(&mut self, place: &str, value: &Value) -> Option<String> {
        let is_scalar = !value.is_array() && !value.is_object();
        let word = is_scalar.then(|| text(value)).ok_or_else(|| "it is a list or a map".to_owned());
        non_empty(&self.accept(Part::Description, place, word)?)
    }

    /// Null is false. `None` if it is odd.
    pub(super) fn accept_flag(&mut self, part: Part, place: &str, value: &Value) -> Option<bool> {
        let flag = match text(value).as_str() {
            "true" | "yes" => Ok(true),
            "false" | "no" | "" => Ok(false),
            other => Err(format!("{} is neither true nor false", quoted(other))),
        };
        self.accept(part, place, flag)
    }

    /// What is no map has no fields, which must not pass for their absence.
    pub(super) fn accept_map<'a>(
        &mut self,
        part: Part,
        place: &str,
        value: &'a Value,
    ) -> &'a Value {
        if !value.is_object() && !value.is_null() {
            self.accept::<()>(part, place, Err("it is not a map".to_owned()));
        }
        value
    }
}
