//! YAML output. Every string is quoted, because YAML 1.1 readers take a bare `no` for a boolean
//! and an all-digit MAC for a number.

use serde_json::Value;

pub fn to_string(value: &Value) -> String {
    let mut text = lines(value).join("\n");
    text.push('\n');
    text
}

fn lines(value: &Value) -> Vec<String> {
    let mut out = Vec::new();
    match value {
        Value::Object(map) if !map.is_empty() => {
            for (name, child) in map {
                if is_block(child) {
                    out.push(format!("{}:", key(name)));
                    out.extend(lines(child).iter().map(|line| format!("  {line}")));
                } else {
                    out.push(format!("{}: {}", key(name), lines(child).concat()));
                }
            }
        }
        Value::Array(items) if !items.is_empty() => {
            for item in items {
                for (n, line) in lines(item).iter().enumerate() {
                    out.push(format!("{} {line}", if n == 0 { '-' } else { ' ' }));
                }
            }
        }
        Value::String(text) => out.push(string(text)),
        other => out.push(other.to_string()),
    }
    out
}

fn is_block(value: &Value) -> bool {
    value.as_object().is_some_and(|map| !map.is_empty())
        || value.as_array().is_some_and(|items| !items.is_empty())
}

fn key(name: &str) -> String {
    const RESERVED: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    let plain = name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_' | '-'))
        && !RESERVED.contains(&name);
    if plain { name.to_owned() } else { string(name) }
}

fn string(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        let special = matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}');
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            _ if c.is_control() || special => out += &format!("\\u{:04x}", u32::from(c)),
            _ => out.push(c),
        }
    }
    out.push('"');
    out
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn nests_and_quotes() {
        let value = json!({"a": [{"no": "no", "b": [1]}], "c": {}, "d": null, "e f": "\"\n"});
        let expected =
            "a:\n  - \"no\": \"no\"\n    b:\n      - 1\nc: {}\nd: null\n\"e f\": \"\\\"\\u000a\"\n";
        assert_eq!(super::to_string(&value), expected);
    }
}
