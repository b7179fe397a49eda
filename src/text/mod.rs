//! Reading text as people save it, and writing untrusted text safely.

pub mod block;
pub mod colour;
mod decode;
pub mod yaml;
pub mod yaml_events;

pub use decode::decode;

/// Untrusted text for a message: quoted, escaped and cut to a readable length.
pub fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 80;
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// One line that cannot steer a terminal or forge a log entry.
pub fn printable(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

/// The known word that `typed` most likely meant.
pub fn nearest<'a>(typed: &str, known: &[&'a str]) -> &'a str {
    let likeness = |word: &&str| (strsim::jaro_winkler(typed, word) * 1e6) as u32;
    known.iter().copied().rev().max_by_key(likeness).unwrap_or_default()
}

pub fn join<T: ToString>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let words: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    words.join(separator)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn untrusted_text_is_escaped_and_cut() {
        assert_eq!(printable("a\n\x1b[2Jé\u{9b}"), "a\\n\\u{1b}[2Jé\\u{9b}");
        assert_eq!(quoted(&"é".repeat(500)), format!("\"{}\"...", "é".repeat(80)));
    }
}
