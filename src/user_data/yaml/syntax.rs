//! Syntax errors in a person's words, and what cloud-init's stricter YAML reader refuses.

use std::ops::Range;
use std::rc::Rc;

use super::Node;
use crate::text::decode;
use crate::text::yaml_events::SyntaxError;
use crate::user_data::report::{Place, Report};

pub const SECOND_DOCUMENT: &str = "`---` starts a second YAML document here, so cloud-init drops \
                                   the whole cloud-config; remove this line";
pub const TWO_DOCUMENTS: &str = "the cloud-config holds two YAML documents, and cloud-init uses \
                                 neither; join them, or make each a MIME part";
pub const UNKNOWN_ALIAS: &str = "YAML takes a leading `*` for an alias, and as no such anchor \
                                 comes before it cloud-init drops the whole cloud-config; put the \
                                 value in quotes";
pub const REPEATED_ANCHOR: &str = "this anchor's name is taken, so cloud-init drops the whole \
                                   cloud-config; choose another";
pub const COMPLEX_KEY: &str = "YAML reads a list or a mapping as a key here, as it does for \
                               `{{ name }}`, so cloud-init drops the whole cloud-config; fill in \
                               the template, or put the value in quotes";
pub const BAD_MERGE: &str = "`<<` is given something other than a mapping, so cloud-init drops \
                             the whole cloud-config; give it the alias of a mapping";
const TAB: &str = "this line has a tab outside quotes, which cloud-init's YAML forbids, so it \
                   drops the whole cloud-config; use spaces";

const NO_BREAK_SPACE: &str = "this line has a no-break space where YAML needs a plain one, so \
                              cloud-init misreads or drops the cloud-config; type the spaces again";

pub struct Source {
    pub text: Rc<str>,
    /// Some bytes were not UTF-8, and have become U+FFFD.
    pub is_lossy: bool,
    start: Place,
    line_breaks: Vec<u32>,
}

impl Source {
    pub fn new(bytes: &[u8], start: Place) -> Self {
        let text: Rc<str> = hide_leading_tabs(&decode(bytes)).into();
        let line_breaks = text.match_indices('\n').map(|(offset, _)| offset as u32).collect();
        Self { text, is_lossy: str::from_utf8(bytes).is_err(), start, line_breaks }
    }

    pub fn place(&self, offset: usize) -> Place {
        self.start.below(self.lines_before(offset))
    }

    /// The end of the text belongs to its last line.
    fn lines_before(&self, offset: usize) -> usize {
        let offset = offset.min(self.text.len().saturating_sub(1));
        self.line_breaks.partition_point(|at| (*at as usize) < offset)
    }

    fn line(&self, offset: usize) -> &str {
        self.text.lines().nth(self.lines_before(offset)).unwrap_or_default()
    }
}

/// Stands for a tab until the scalar has been read. No text uses it: it is a noncharacter.
pub const HIDDEN_TAB: char = '\u{fdd0}';

/// A block of text may start with a tab, but libyaml, unlike cloud-init, takes it for indentation.
fn hide_leading_tabs(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    let mut header_indent = None;
    for line in text.split_inclusive('\n') {
        let indent = line.len() - line.trim_start_matches(' ').len();
        if line[indent..].starts_with('\t') && header_indent.is_some_and(|outer| indent > outer) {
            result += &line.replacen('\t', HIDDEN_TAB.encode_utf8(&mut [0; 4]), 1);
        } else {
            result += line;
        }
        if &line[indent..] != "\n" {
            let last_word = line.split_whitespace().next_back();
            let is_header = matches!(last_word, Some("|" | "|-" | "|+" | ">" | ">-" | ">+"));
            header_indent = is_header.then_some(indent);
        }
    }
    result
}

pub fn explain(error: &SyntaxError, source: &Source) -> (Place, String) {
    let says = |words: &str| error.problem.contains(words);
    // These show only further down, or at the end of the text.
    let is_left_open = says("expected ':'") || says("expected ','") || says("end of stream");
    let offset = error.context_offset.filter(|_| is_left_open).unwrap_or(error.offset);
    let line = source.line(offset);
    let content = line.trim_start_matches([' ', '\t', '-']);
    if says("a tab") || line[..line.len() - content.len()].contains('\t') {
        return (source.place(offset), TAB.to_owned());
    }
    let remedy = if has_no_break_space(line) {
        "replace the no-break spaces in this line with plain ones"
    } else if says("control characters") {
        "remove the control character from this line"
    } else if says("end of stream") || says("document indicator") {
        "close the quote"
    } else if says("expected ','") {
        "close the bracket, and put quotes around words with brackets or commas in them"
    } else if says("escape") || says("hexadecimal") {
        "double each backslash within double quotes, or use single quotes"
    } else if says("expected ':'") {
        "put `: ` after the key, or indent the line further if it continues a block of text"
    } else if says("mapping values") {
        "put quotes around a value that has `: ` in it, or line the key up with its neighbours"
    } else if content.starts_with(['[', '{', '"', '\'', '*', '&', '@', '`', '%', '!']) {
        "check the indentation, and put quotes around the whole of a value that starts with a sign"
    } else {
        "check the indentation and the quotes, here and in the line above"
    };
    let message = format!(
        "the YAML is broken here ({}), so cloud-init drops the whole cloud-config; {remedy}",
        error.problem
    );
    (source.place(offset), message)
}

/// Where a space would have a meaning.
fn has_no_break_space(text: &str) -> bool {
    text.starts_with('\u{a0}') || [":\u{a0}", "-\u{a0}", " \u{a0}"].iter().any(|s| text.contains(s))
}

pub fn check_plain(node: &Node, is_in_flow: bool, report: &Report) {
    let text = node.scalar().unwrap_or_default();
    let first_word = text.split(' ').next().unwrap_or_default();
    if has_no_break_space(first_word) {
        report.error(node.place, NO_BREAK_SPACE);
    }
    let flaw = match text {
        "=" => "a lone `=`",
        _ if is_in_flow && text.contains('?') => "a `?` between brackets",
        _ => return,
    };
    let message = format!(
        "cloud-init's YAML forbids {flaw}, so it drops the whole cloud-config; put the word in \
         quotes"
    );
    report.error(node.place, &message);
}

/// Tabs outside quotes, blocks and comments, and comments that are not UTF-8.
pub fn check_characters(source: &Source, quoted: &[Range<usize>], report: &Report) {
    let mut quoted = quoted.iter().peekable();
    let (mut is_comment, mut previous) = (false, '\n');
    let (mut has_tab, mut has_stray_byte) = (false, !source.is_lossy);
    for (offset, c) in source.text.char_indices() {
        while quoted.next_if(|span| span.end <= offset).is_some() {}
        match c {
            '\n' => is_comment = false,
            _ if quoted.peek().is_some_and(|span| span.contains(&offset)) => {}
            '#' if previous.is_ascii_whitespace() => is_comment = true,
            '\t' if !is_comment && !has_tab => {
                has_tab = true;
                report.error(source.place(offset), TAB);
            }
            char::REPLACEMENT_CHARACTER if is_comment && !has_stray_byte => {
                has_stray_byte = true;
                report.error(
                    source.place(offset),
                    "this comment is not UTF-8, so cloud-init drops the whole cloud-config; save \
                     the file as UTF-8",
                );
            }
            _ => {}
        }
        previous = c;
    }
}
