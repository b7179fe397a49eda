//! MIME messages, taken apart into their leaves.

use super::limits::{MAX_MIME_DEPTH, MAX_PARTS};
use super::part::Part;
use super::report::{Checked, Place, Report};
use super::{Area, encoding};

/// cloud-init looks no further for the version header.
const VERSION_WITHIN: usize = 4096;

pub fn is_message(bytes: &[u8]) -> bool {
    let (headers, _) = Headers::split(bytes.trim_ascii_start());
    headers.get("mime-version").is_some() || headers.get("content-type").is_some()
}

/// A message that passes a limit gives no part at all.
pub fn parts(bytes: &[u8], report: &Report) -> Vec<Part> {
    let start = bytes[..bytes.len().min(VERSION_WITHIN)].to_ascii_lowercase();
    if !String::from_utf8_lossy(&start).contains("mime-version:") {
        report.error(
            Place::START,
            "this MIME message has no version header, so cloud-init ignores all of it; add the \
             line `MIME-Version: 1.0` at the top",
        );
    }
    let message = bytes.trim_ascii_start();
    if message.len() < bytes.len() {
        report.error(
            Place::START,
            "white space comes before the MIME headers, so cloud-init ignores the whole message; \
             remove it",
        );
    }
    let mut walk = Walk { report, parts: Vec::new(), seen: 0 };
    let outcome = walk.entity(message, Place::START.of_rest(bytes, message), 0);
    outcome.map(|()| walk.parts).unwrap_or_default()
}

struct Walk<'a> {
    report: &'a Report,
    parts: Vec<Part>,
    seen: usize,
}

impl Walk<'_> {
    fn entity(&mut self, bytes: &[u8], place: Place, depth: usize) -> Checked<()> {
        let fail = |message: &str| self.report.fail(Area::Input, place, message);
        let (headers, body) = Headers::split(bytes);
        let body_place = place.of_rest(bytes, body);
        let media_type = headers.media_type();
        if !media_type.starts_with("multipart/") {
            self.parts.extend(leaf(&headers, body, body_place, self.report).ok());
            return Ok(());
        }
        if depth == MAX_MIME_DEPTH {
            return Err(fail(&format!(
                "MIME parts are nested deeper than the agent's limit of {MAX_MIME_DEPTH}; put \
                 them side by side in one message"
            )));
        }
        let boundary = headers.parameter("content-type", "boundary").unwrap_or_default();
        let (sections, is_closed) = sections(body, boundary.as_bytes());
        self.seen += sections.len();
        if self.seen > MAX_PARTS {
            return Err(fail(&format!(
                "there are more MIME parts than the agent's limit of {MAX_PARTS}; join some"
            )));
        }
        match sections.last() {
            None if !is_closed => drop(fail(
                "no line matches this message's boundary, so cloud-init finds no part in it; \
                 start each part with `--` and the boundary that Content-Type names",
            )),
            Some((lines, last)) if !is_closed && !last.trim_ascii().is_empty() => self.report.warn(
                body_place.below(*lines),
                "no closing boundary follows this part, so it may be cut short, and cloud-init \
                 uses it all the same; end the message with `--`, the boundary and `--`",
            ),
            _ => {}
        }
        for (lines, section) in sections {
            self.entity(section, body_place.below(lines), depth + 1)?;
        }
        Ok(())
    }
}

fn leaf(headers: &Headers, body: &[u8], mut place: Place, report: &Report) -> Checked<Part> {
    let transfer = headers.get("content-transfer-encoding").unwrap_or_default();
    let body = if transfer.eq_ignore_ascii_case("base64") {
        let damaged = "this part's base64 is damaged, so cloud-init cannot use it; encode it again";
        let bytes = encoding::base64(body).ok_or_else(|| report.fail(Area::Input, place, damaged));
        place = place.decoded();
        bytes?
    } else if transfer.eq_ignore_ascii_case("quoted-printable") {
        place = place.decoded();
        encoding::quoted_printable(body)
    } else {
        check_ascii(body, place, report);
        body.to_vec()
    };
    let name = headers.parameter("content-disposition", "filename");
    Ok(Part {
        media_type: headers.media_type(),
        name: name.or_else(|| headers.parameter("content-type", "name")),
        merge_type: headers.get("merge-type").or(headers.get("x-merge-type")).map(str::to_owned),
        body,
        place,
    })
}

fn check_ascii(body: &[u8], place: Place, report: &Report) {
    let is_garbled = |line: &[u8]| !line.is_ascii() && !line.trim_ascii().starts_with(b"#");
    if let Some(lines) = body.split(|byte| *byte == b'\n').position(is_garbled) {
        report.warn(
            place.below(lines),
            "cloud-init garbles what is not ASCII in a MIME part that is not encoded, and may drop \
             the part; keep to ASCII, or give the part or the file's content in base64",
        );
    }
}

/// Each section with the number of lines before it, and whether the closing boundary came.
fn sections<'a>(body: &'a [u8], boundary: &[u8]) -> (Vec<(usize, &'a [u8])>, bool) {
    let mut found = Vec::new();
    let mut open: Option<(usize, usize)> = None;
    let mut offset = 0;
    for (number, line) in body.split_inclusive(|byte| *byte == b'\n').enumerate() {
        let rest = line.strip_prefix(b"--").and_then(|rest| rest.strip_prefix(boundary));
        if let Some(ending @ (b"" | b"--")) = rest.map(<[u8]>::trim_ascii_end) {
            if let Some((lines, start)) = open {
                // The line break before a boundary belongs to the boundary.
                let section = &body[start..offset];
                let section = section.strip_suffix(b"\n").unwrap_or(section);
                found.push((lines, section.strip_suffix(b"\r").unwrap_or(section)));
            }
            if !ending.is_empty() || found.len() > MAX_PARTS {
                return (found, true);
            }
            open = Some((number + 1, offset + line.len()));
        }
        offset += line.len();
    }
    found.extend(open.map(|(lines, start)| (lines, &body[start..])));
    (found, false)
}

/// With lower-case names, and folded lines joined.
struct Headers(Vec<(String, String)>);

impl Headers {
    /// The body starts after an empty line, or at the first line that is no header.
    fn split(bytes: &[u8]) -> (Self, &[u8]) {
        let mut headers: Vec<(String, String)> = Vec::new();
        let mut offset = 0;
        let is_name = |name: &str| name.bytes().all(|c| c.is_ascii_graphic() && c != b'#');
        for raw in bytes.split_inclusive(|byte| *byte == b'\n').take(MAX_PARTS) {
            let line = String::from_utf8_lossy(raw);
            let line = line.trim_end_matches(['\r', '\n']);
            if line.is_empty() {
                offset += raw.len();
                break;
            }
            match (headers.last_mut(), line.split_once(':')) {
                (Some((_, value)), _) if line.starts_with([' ', '\t']) => value.push_str(line),
                (_, Some((name, value))) if is_name(name) => {
                    headers.push((name.to_ascii_lowercase(), value.to_owned()));
                }
                _ => break,
            }
            offset += raw.len();
        }
        (Self(headers), &bytes[offset..])
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value.trim())
    }

    /// A malformed type counts as plain text.
    fn media_type(&self) -> String {
        let given = self.get("content-type").and_then(|value| value.split(';').next());
        let valid = given.filter(|name| name.matches('/').count() == 1);
        valid.unwrap_or("text/plain").trim().to_ascii_lowercase()
    }

    fn parameter(&self, header: &str, name: &str) -> Option<String> {
        let mut is_quoted = false;
        let pairs = self.get(header)?.split(|c| {
            is_quoted ^= c == '"';
            c == ';' && !is_quoted
        });
        let mut pairs = pairs.filter_map(|pair| pair.split_once('='));
        let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
        Some(value.trim().trim_matches('"').to_owned())
    }
}
