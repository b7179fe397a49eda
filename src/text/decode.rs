//! Bytes from a file that a person saved, to text.

/// Undoes byte-order marks, UTF-16 and foreign line ends.
///
/// Bytes of a legacy code page become U+FFFD: harmless in a comment, and for the caller to refuse
/// in a value, since the code page cannot be known.
pub fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_saved_form_means_the_same() {
        let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        for saved in [
            "a é\nb\n".as_bytes().to_vec(),
            "\u{feff}a é\r\nb\r\n".as_bytes().to_vec(),
            "a é\rb\r".as_bytes().to_vec(),
            wide("\u{feff}a é\r\nb\r\n", u16::to_le_bytes),
            wide("\u{feff}a é\nb\n", u16::to_be_bytes),
            wide("a é\nb\n", u16::to_le_bytes),
            wide("a é\nb\n", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&saved), "a é\nb\n", "{saved:?}");
        }
        assert_eq!(decode(b"# caf\xe9\nx"), "# caf\u{fffd}\nx");
    }
}
