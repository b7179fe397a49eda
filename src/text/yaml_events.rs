//! libyaml's events, one at a time, so that a reader can stop as soon as a limit is passed.

// Unsafe because the parser offers its event stream only through a C-style interface.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::ops::{ControlFlow, Range};

use libyaml_rs as libyaml;

pub struct Event<'a> {
    pub kind: Kind<'a>,
    /// In bytes.
    pub span: Range<usize>,
    /// The name that a value is given, or that an alias refers to.
    pub anchor: Option<&'a [u8]>,
    pub tag: Option<&'a [u8]>,
}

pub enum Kind<'a> {
    Document,
    Scalar { text: &'a [u8], is_plain: bool },
    Alias,
    List { is_flow: bool },
    Map { is_flow: bool },
    End,
}

/// In libyaml's own words, which never quote the document.
pub struct SyntaxError {
    pub problem: String,
    pub offset: usize,
    /// Where the construct began in which the problem lies.
    pub context_offset: Option<usize>,
}

/// Hands each event of UTF-8 text to `visit`, until that breaks off or the text ends.
pub fn walk(
    text: &[u8],
    visit: &mut dyn FnMut(Event) -> ControlFlow<()>,
) -> Result<(), SyntaxError> {
    let mut parser = MaybeUninit::<libyaml::yaml_parser_t>::uninit();
    let mut event = MaybeUninit::<libyaml::yaml_event_t>::uninit();
    let (parser, event) = (parser.as_mut_ptr(), event.as_mut_ptr());
    // SAFETY: the parser is initialised before use, never moves and is deleted once, all while
    // `text` is borrowed. An event is read only after a successful parse, and deleted once, after
    // `visit`, which cannot keep what it borrows.
    unsafe {
        if libyaml::yaml_parser_initialize(parser).fail {
            let problem = "the parser could not start".to_owned();
            return Err(SyntaxError { problem, offset: 0, context_offset: None });
        }
        libyaml::yaml_parser_set_encoding(parser, libyaml::YAML_UTF8_ENCODING);
        libyaml::yaml_parser_set_input_string(parser, text.as_ptr(), text.len() as u64);
        let outcome = loop {
            if libyaml::yaml_parser_parse(parser, event).fail {
                break Err(syntax_error(&*parser));
            }
            let is_last = (*event).type_ == libyaml::YAML_STREAM_END_EVENT
                || borrow(&*event).is_some_and(|event| visit(event).is_break());
            libyaml::yaml_event_delete(event);
            if is_last {
                break Ok(());
            }
        };
        libyaml::yaml_parser_delete(parser);
        outcome
    }
}

/// # Safety
/// The event comes from a successful parse and has not been deleted.
unsafe fn borrow(event: &libyaml::yaml_event_t) -> Option<Event<'_>> {
    let none = std::ptr::null_mut();
    // SAFETY: the type says which member of the union is set, and its strings live with the event.
    unsafe {
        let (kind, anchor, tag) = match event.type_ {
            libyaml::YAML_DOCUMENT_START_EVENT => (Kind::Document, none, none),
            libyaml::YAML_ALIAS_EVENT => (Kind::Alias, event.data.alias.anchor, none),
            libyaml::YAML_SCALAR_EVENT => {
                let data = event.data.scalar;
                let text = std::slice::from_raw_parts(data.value, data.length as usize);
                let is_plain = data.style == libyaml::YAML_PLAIN_SCALAR_STYLE;
                (Kind::Scalar { text, is_plain }, data.anchor, data.tag)
            }
            libyaml::YAML_SEQUENCE_START_EVENT => {
                let data = event.data.sequence_start;
                let is_flow = data.style == libyaml::YAML_FLOW_SEQUENCE_STYLE;
                (Kind::List { is_flow }, data.anchor, data.tag)
            }
            libyaml::YAML_MAPPING_START_EVENT => {
                let data = event.data.mapping_start;
                let is_flow = data.style == libyaml::YAML_FLOW_MAPPING_STYLE;
                (Kind::Map { is_flow }, data.anchor, data.tag)
            }
            libyaml::YAML_SEQUENCE_END_EVENT | libyaml::YAML_MAPPING_END_EVENT => {
                (Kind::End, none, none)
            }
            _ => return None,
        };
        let span = event.start_mark.index as usize..event.end_mark.index as usize;
        Some(Event { kind, span, anchor: c_string(anchor.cast()), tag: c_string(tag.cast()) })
    }
}

fn syntax_error(parser: &libyaml::yaml_parser_t) -> SyntaxError {
    // SAFETY: the parser's messages are null or static strings.
    let problem = unsafe { c_string(parser.problem.cast()) }.unwrap_or_default();
    let is_in_bytes = parser.error == libyaml::YAML_READER_ERROR;
    let offset = if is_in_bytes { parser.problem_offset } else { parser.problem_mark.index };
    SyntaxError {
        problem: String::from_utf8_lossy(problem).into_owned(),
        offset: offset as usize,
        context_offset: (!parser.context.is_null()).then_some(parser.context_mark.index as usize),
    }
}

/// # Safety
/// The pointer is null, or to a string that ends in NUL and lives for `'a`.
unsafe fn c_string<'a>(pointer: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: as the caller promises.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_bytes())
}
