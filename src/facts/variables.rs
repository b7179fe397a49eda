//! The facts as environment variables, for a shell, for systemd and for hooks.

use serde_json::Value;

use super::{Facts, bare, items};
use crate::text::join;

pub fn list(facts: &Facts) -> Vec<(String, String)> {
    let mut all = Vec::new();
    flatten("METADATA", &facts.0, &mut all);
    all
}

fn flatten(name: &str, value: &Value, all: &mut Vec<(String, String)>) {
    let text = match value {
        Value::Object(fields) => {
            let legal =
                |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' };
            for (key, field) in fields {
                let mut longer = String::with_capacity(name.len() + 1 + key.len());
                longer.extend([name, "_"]);
                key.chars().for_each(|c| longer.push(legal(c)));
                flatten(&longer, field, all);
            }
            return;
        }
        Value::Array(networks) if name == "METADATA_PRIVATE_NETWORKS" => {
            all.push((format!("{name}_COUNT"), networks.len().to_string()));
            for (position, network) in networks.iter().enumerate() {
                flatten(&format!("{name}_{position}"), network, all);
            }
            return;
        }
        _ => join(
            items(value).iter().map(bare),
            if name == "METADATA_SSH_KEYS" { "\n" } else { " " },
        ),
    };
    // Labels such as `a.b` and `a-b` get one name. The first keeps it.
    if !all.iter().any(|(taken, _)| taken == name) {
        all.push((name.to_owned(), text.replace('\0', "\u{fffd}")));
    }
}

pub fn to_shell(facts: &Facts) -> String {
    let line = |(name, value): (String, String)| {
        format!("export {name}='{}'\n", value.replace('\'', r"'\''"))
    };
    list(facts).into_iter().map(line).collect()
}

pub fn to_env(facts: &Facts) -> String {
    list(facts).iter().map(|(name, value)| format!("{name}={}\n", double_quoted(value))).collect()
}

/// The one form of quoting that systemd and a shell read alike.
pub fn double_quoted(value: &str) -> String {
    let mut text = String::with_capacity(value.len() + 2);
    text.push('"');
    for c in value.chars() {
        // One of Unicode's non-characters makes systemd refuse the whole file.
        let is_refused =
            matches!(c, '\0' | '\u{fdd0}'..='\u{fdef}') || u32::from(c) & 0xfffe == 0xfffe;
        match c {
            '"' | '\\' | '$' | '`' => text.extend(['\\', c]),
            _ if is_refused => text.push(char::REPLACEMENT_CHARACTER),
            _ => text.push(c),
        }
    }
    text.push('"');
    text
}
