//! Scripts, and the names by which they are sorted.

use super::part::Part;
use super::report::Report;
use super::{Frequency, Script, Secret};

const MAX_NAME_BYTES: usize = 200;

/// `number` counts all parts from 1, as cloud-init does when it names those without a name.
pub fn read(
    part: &Part,
    frequency: Frequency,
    number: usize,
    earlier: &[Script],
    report: &Report,
) -> Script {
    let mut name = file_name(part).unwrap_or_else(|| format!("part-{number:03}"));
    let is_taken = |name: &str| name == "runcmd" || earlier.iter().any(|other| other.name == name);
    if name == "runcmd" || earlier.iter().any(|s| s.name == name && s.frequency == frequency) {
        report.warn(
            part.place,
            "this script has the file name of another, or of runcmd, so cloud-init runs only one \
             of the two; give each part a filename of its own",
        );
    }
    while is_taken(&name) {
        name += &format!(".{number:04}");
    }
    Script { name, frequency, body: Secret::new(body(part, report)) }
}

fn file_name(part: &Part) -> Option<String> {
    let is_kept = |c: &char| c.is_ascii_alphanumeric() || "_-.()".contains(*c);
    let given = part.name.as_ref()?.replace('/', "_");
    let name: String = given.chars().filter(is_kept).take(MAX_NAME_BYTES).collect();
    name.contains(|c| c != '.').then_some(name)
}

fn body(part: &Part, report: &Report) -> Vec<u8> {
    let text = part.body.trim_ascii_start();
    if !text.starts_with(b"#!") {
        report.error(
            part.place,
            "this script names no interpreter, so cloud-init cannot start it; make its first line \
             `#!/bin/sh`",
        );
    } else if text.len() < part.body.len() {
        report.error(
            part.place,
            "white space comes before `#!`, so cloud-init cannot start this script; remove it",
        );
    }
    if let Err(error) = str::from_utf8(&part.body) {
        report.error(
            part.place.of_rest(&part.body, &part.body[error.valid_up_to()..]),
            "this line is not UTF-8, so cloud-init fails to save the script and never runs it; \
             save the file as UTF-8",
        );
    }
    // The first line decides, since a script may carry binary data at its end.
    let first_break = text.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(text.len());
    match text[first_break..] {
        [b'\r', b'\n', ..] => {
            let is_kept = |at: &usize| !text[*at..].starts_with(b"\r\n");
            (0..text.len()).filter(is_kept).map(|at| text[at]).collect()
        }
        [b'\r', ..] => {
            report.error(
                part.place,
                "the lines end in a bare carriage return, so cloud-init cannot start this script; \
                 save it with Unix line ends",
            );
            text.iter().map(|byte| if *byte == b'\r' { b'\n' } else { *byte }).collect()
        }
        _ => text.to_vec(),
    }
}
