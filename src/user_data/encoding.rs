//! base64, gzip and quoted-printable.

use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use flate2::bufread::GzDecoder;

use super::limits::Budget;

/// White space and missing padding are forgiven.
pub fn base64(text: &[u8]) -> Option<Vec<u8>> {
    let mut digits: Vec<u8> = text.iter().copied().filter(|c| !c.is_ascii_whitespace()).collect();
    while digits.pop_if(|c| *c == b'=').is_some() {}
    STANDARD_NO_PAD.decode(digits).ok()
}

pub fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x1f, 0x8b])
}

pub fn gunzip(mut packed: &[u8], budget: &Budget) -> Result<Vec<u8>, String> {
    let mut unpacked = Vec::new();
    loop {
        let room = budget.bytes_left() as u64 + 1;
        let before = unpacked.len();
        let outcome = GzDecoder::new(&mut packed).take(room).read_to_end(&mut unpacked);
        // Setting up a decoder costs about as much as a kilobyte of output.
        budget.spend_bytes((unpacked.len() - before).max(1024))?;
        if outcome.is_err() || !(is_gzip(packed) || packed.iter().all(|c| b"\0\r\n".contains(c))) {
            return Err("the gzip data is damaged or cut short, so cloud-init cannot use it; \
                        pack it again, and pass it on as binary data or in base64"
                .to_owned());
        }
        if !is_gzip(packed) {
            return Ok(unpacked);
        }
    }
}

pub fn quoted_printable(mut text: &[u8]) -> Vec<u8> {
    let digit = |c: &u8| char::from(*c).to_digit(16).unwrap_or_default() as u8;
    let mut bytes = Vec::new();
    loop {
        text = match text {
            [] => return bytes,
            [b'=', b'\r', b'\n', rest @ ..] | [b'=', b'\n', rest @ ..] => rest,
            [b'=', high, low, rest @ ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                bytes.push(digit(high) << 4 | digit(low));
                rest
            }
            [byte, rest @ ..] => {
                bytes.push(*byte);
                rest
            }
        };
    }
}
