//! How the API commands print: aligned text for people, or one JSON value.

use serde_json::Value;

use super::output::{self, TextOrJson};
use crate::error::Result;
use crate::text::printable;

/// Prints JSON objects as the rows of a table with these columns.
pub fn print_list(format: TextOrJson, columns: &[&str], items: Vec<Value>) -> Result<()> {
    if format == TextOrJson::Json {
        return output::print(format!("{:#}\n", Value::Array(items)));
    }
    let mut rows = vec![columns.iter().map(|column| column.to_ascii_uppercase()).collect()];
    for item in &items {
        rows.push(columns.iter().map(|column| cell(&item[column])).collect());
    }
    output::print(align(&rows))
}

/// Prints a JSON object with one field a line.
pub fn print_one(format: TextOrJson, item: &Value) -> Result<()> {
    if format == TextOrJson::Json {
        return output::print(format!("{item:#}\n"));
    }
    let fields = item.as_object().into_iter().flatten();
    let rows: Vec<_> = fields.map(|(name, value)| vec![name.clone(), cell(value)]).collect();
    output::print(align(&rows))
}

fn cell(value: &Value) -> String {
    let text = match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        Value::Array(items) => crate::text::join(items.iter().map(cell), ","),
        Value::Object(map) => {
            let pair = |(key, value): (&String, &Value)| {
                printable(&format!("{key}={}", value.as_str().unwrap_or_default()))
            };
            crate::text::join(map.iter().map(pair), ",")
        }
        other => other.to_string(),
    };
    if text.is_empty() { "-".to_owned() } else { text }
}

fn align(rows: &[Vec<String>]) -> String {
    // One very long name should not push every other row apart.
    const MAX_WIDTH: usize = 60;
    let width_of = |column: usize| {
        let widths = rows.iter().filter_map(|row| Some(row.get(column)?.chars().count()));
        widths.max().unwrap_or_default().min(MAX_WIDTH)
    };
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width_of).collect();
    let mut text = String::new();
    for row in rows {
        let padded = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}"));
        text += crate::text::join(padded, "  ").trim_end();
        text.push('\n');
    }
    text
}
