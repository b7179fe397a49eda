//! What kind of thing one part is, by its MIME type or its first line.

use super::report::{Checked, Place, Report};
use super::{Area, Frequency, encoding, envelope};
use crate::text::decode;

pub struct Part {
    /// In lower case.
    pub media_type: String,
    pub name: Option<String>,
    pub merge_type: Option<String>,
    pub body: Vec<u8>,
    /// Where the body starts.
    pub place: Place,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Empty,
    Config,
    Script(Frequency),
    Unsupported(&'static str),
}

const JINJA: &str = "## template: jinja";

/// First line and MIME type. A header comes before any that it starts with.
const FORMATS: [(&str, &str); 9] = [
    ("#!", "text/x-shellscript"),
    ("#cloud-config-archive", "text/cloud-config-archive"),
    ("#cloud-config-jsonp", "text/cloud-config-jsonp"),
    ("#cloud-config", "text/cloud-config"),
    ("#cloud-boothook", "text/cloud-boothook"),
    ("#include-once", "text/x-include-once-url"),
    ("#include", "text/x-include-url"),
    ("#part-handler", "text/part-handler"),
    (JINJA, "text/jinja2"),
];

pub fn has_header(text: &[u8]) -> bool {
    by_header(text).is_some()
}

fn by_header(text: &[u8]) -> Option<Kind> {
    let text = text.trim_ascii_start();
    let starts_with = |header: &str| {
        text.get(..header.len()).is_some_and(|start| start.eq_ignore_ascii_case(header.as_bytes()))
    };
    let header = FORMATS.iter().map(|(header, _)| *header).find(|header| starts_with(header));
    header.or(starts_with("## template:jinja").then_some(JINJA)).map(kind_of)
}

fn by_media_type(media_type: &str) -> Option<Kind> {
    Some(match media_type {
        "text/x-shellscript-per-boot" => Kind::Script(Frequency::PerBoot),
        "text/x-shellscript-per-instance" => Kind::Script(Frequency::PerInstance),
        "text/x-shellscript-per-once" => Kind::Script(Frequency::PerOnce),
        _ => kind_of(FORMATS.iter().find(|(_, known)| *known == media_type)?.0),
    })
}

fn kind_of(header: &'static str) -> Kind {
    match header {
        "#!" => Kind::Script(Frequency::User),
        "#cloud-config" => Kind::Config,
        _ => Kind::Unsupported(header),
    }
}

impl Part {
    /// Unpacks the body, and says what it is.
    pub fn identify(&mut self, report: &Report) -> Checked<Kind> {
        let is_packed = self.media_type.strip_prefix("application/").is_some_and(|subtype| {
            ["gzip", "gunzip", "x-compress"].iter().any(|word| subtype.contains(word))
        });
        if is_packed {
            let unpacked = encoding::gunzip(&self.body, &report.budget);
            self.body = unpacked.map_err(|cause| report.fail(Area::Input, self.place, &cause))?;
            self.place = self.place.decoded();
        }
        self.body = envelope::without_editor_marks(&self.body, self.place, report).into_owned();
        if self.body.trim_ascii().is_empty() {
            return Ok(Kind::Empty);
        }
        let is_untyped = is_packed || matches!(&*self.media_type, "text/plain");
        match (by_media_type(&self.media_type), by_header(&self.body)) {
            (None, _) if !is_untyped => Err(report.fail(
                Area::Input,
                self.place,
                "cloud-init knows no such Content-Type as this part has, and ignores the part; \
                 use text/cloud-config or text/x-shellscript",
            )),
            (None, None) => self.guess(report),
            (None, Some(Kind::Script(_))) if is_misspelt_header(&self.first_line()) => {
                self.guess(report)
            }
            (None | Some(Kind::Script(Frequency::User)), Some(kind)) => Ok(kind),
            (Some(Kind::Config), Some(kind @ (Kind::Script(_) | Kind::Unsupported(JINJA)))) => {
                report.error(
                    self.place,
                    "this part's Content-Type is text/cloud-config, so cloud-init reads it as \
                     plain YAML whatever its first line says; make the type text/plain",
                );
                Ok(kind)
            }
            (Some(kind), _) => Ok(kind),
        }
    }

    fn first_line(&self) -> String {
        let line = self.body.trim_ascii_start().split(|byte| b"\r\n".contains(byte)).next();
        decode(line.unwrap_or_default())
    }

    /// A header that is misspelt, or that follows only comments, leaves no doubt.
    fn guess(&self, report: &Report) -> Checked<Kind> {
        let text = decode(&self.body);
        let is_preamble =
            |line: &&str| line.is_empty() || line.starts_with(['#', '%']) || *line == "---";
        let mut preamble = text.lines().map(str::trim).take_while(is_preamble).enumerate();
        if let Some((lines, header)) = preamble.find(|(_, line)| is_misspelt_header(line)) {
            let flaw = if header == "#cloud-config" { "not the first line" } else { "misspelt" };
            let message = format!(
                "the header is {flaw}, so cloud-init uses none of this; make the first line \
                 exactly `#cloud-config`"
            );
            let place =
                if header == "#cloud-config" { self.place } else { self.place.below(lines) };
            report.error(place, &message);
            return Ok(Kind::Config);
        }
        let start = text.trim_start();
        let message = if start.starts_with("http://") || start.starts_with("https://") {
            "cloud-init does not fetch a bare URL, and ignores it; put the content here, or, for \
             cloud-init, the header `#include` in a line above it"
        } else if start.starts_with("```") {
            "the text is inside Markdown's ``` lines, so cloud-init ignores all of it; remove them"
        } else {
            "the first line is no header that cloud-init knows, so it ignores all of this; start \
             with `#cloud-config`, or a script with a line such as `#!/bin/sh`"
        };
        Err(report.fail(Area::Input, self.place, message))
    }
}

fn is_misspelt_header(line: &str) -> bool {
    let letters: String = line.chars().filter(char::is_ascii_alphanumeric).take(20).collect();
    let letters = letters.to_ascii_lowercase();
    letters == "cloudinit" || strsim::osa_distance(&letters, "cloudconfig") <= 2
}
