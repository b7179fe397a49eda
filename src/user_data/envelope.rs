//! What is around the parts: the cloud's size limit, base64, gzip and a text's encoding.

use std::borrow::Cow;

use super::limits::{self, MAX_BYTES};
use super::part::{self, Part};
use super::report::{Checked, Place, Report};
use super::{Area, Cloud, encoding, mime};
use crate::text::{decode, join};

pub fn open(bytes: &[u8], clouds: &[Cloud], report: &Report) -> Checked<Vec<Part>> {
    let fail = |message: &str| report.fail(Area::Input, Place::START, message);
    if bytes.len() > MAX_BYTES {
        return Err(fail(&limits::too_large()));
    }
    let mut bytes = Cow::Borrowed(bytes);
    if let Some(decoded) = encoding::base64(&bytes).filter(|decoded| is_user_data(decoded)) {
        check_base64(&bytes, clouds, report);
        bytes = decoded.into();
    }
    if encoding::is_gzip(&bytes) {
        bytes = encoding::gunzip(&bytes, &report.budget).map_err(|cause| fail(&cause))?.into();
    }
    let body = without_editor_marks(&bytes, Place::START, report);
    if mime::is_message(&body) {
        return Ok(mime::parts(&body, report));
    }
    let (media_type, place) = ("text/plain".to_owned(), Place::START);
    Ok(vec![Part { media_type, name: None, merge_type: None, body: body.into_owned(), place }])
}

fn is_user_data(bytes: &[u8]) -> bool {
    let text = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
    encoding::is_gzip(bytes) || part::has_header(text) || mime::is_message(text)
}

fn check_base64(text: &[u8], clouds: &[Cloud], report: &Report) {
    if !clouds.is_empty() && !clouds.iter().any(|cloud| cloud.decodes_base64) {
        let names = join(clouds.iter().map(|cloud| cloud.name), " and ");
        let message =
            format!("on {names} cloud-init decodes no base64, and ignores this; pass plain text");
        report.error(Place::START, &message);
    } else if text.iter().any(u8::is_ascii_whitespace) || !text.len().is_multiple_of(4) {
        report.error(
            Place::START,
            "this base64 has a line break or lacks its padding, so cloud-init does not decode it \
             and ignores it; write it with `base64 -w0`, and no line break at the end",
        );
    }
}

/// An error if every one of the clouds that has a limit refuses it.
pub fn check_size(size: usize, clouds: &[Cloud], report: &Report) {
    let limits = clouds.iter().filter_map(|cloud| Some((cloud.name, cloud.max_bytes?)));
    let refusing: Vec<_> = (limits.clone().filter(|(_, limit)| size > *limit))
        .map(|(name, limit)| format!("{name} ({} KiB, {limit} bytes)", limit >> 10))
        .collect();
    if refusing.is_empty() {
        return;
    }
    let message = format!(
        "at {size} bytes the user data is over the size limit of {}, where no server is created \
         with it; shorten it, or let a command download the large parts",
        refusing.join(" and ")
    );
    if refusing.len() == limits.count() {
        report.error(Place::START, &message);
    } else {
        report.warn(Place::START, &message);
    }
}

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Undoes a byte-order mark and UTF-16.
pub fn without_editor_marks<'a>(bytes: &'a [u8], place: Place, report: &Report) -> Cow<'a, [u8]> {
    let complain = |what: &str| {
        let message = format!(
            "{what}, so cloud-init does not see the header and ignores all of it; save it as \
             UTF-8 without a byte-order mark (BOM)"
        );
        report.error(place, &message);
    };
    match bytes {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=0x7f, 0, ..] | [0, 1..=0x7f, ..] => {
            complain("the text is UTF-16");
            decode(bytes).into_bytes().into()
        }
        _ if bytes.starts_with(BYTE_ORDER_MARK) => {
            complain("the text starts with a byte-order mark");
            let mut rest = bytes;
            while let Some(shorter) = rest.strip_prefix(BYTE_ORDER_MARK) {
                rest = shorter;
            }
            rest.into()
        }
        _ => bytes.into(),
    }
}
