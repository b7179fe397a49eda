//! RFC 3339 times, from 1970 to 9999.

use std::time::{Duration, SystemTime};

/// `humantime` reads only UTC, so the offset is taken off first.
pub fn parse(text: &str) -> Option<SystemTime> {
    let text = text.trim().to_ascii_uppercase();
    let (local, zone) = text.split_at(text.rfind(['Z', '+', '-'])?);
    let local = humantime::parse_rfc3339(&format!("{local}Z")).ok()?;
    let time = match zone.split_at(1) {
        ("Z", "") => local,
        ("+", offset) => local.checked_sub(parse_offset(offset)?)?,
        ("-", offset) => local.checked_add(parse_offset(offset)?)?,
        _ => return None,
    };
    const YEAR_10000: Duration = Duration::from_secs(253_402_300_800);
    time.duration_since(SystemTime::UNIX_EPOCH).is_ok_and(|age| age < YEAR_10000).then_some(time)
}

fn parse_offset(text: &str) -> Option<Duration> {
    let (hours, minutes) = text.split_once(':').filter(|(h, m)| h.len() == 2 && m.len() == 2)?;
    let (hours, minutes): (u64, u64) = (hours.parse().ok()?, minutes.parse().ok()?);
    (hours < 24 && minutes < 60).then(|| Duration::from_secs(hours * 3600 + minutes * 60))
}

pub fn format(time: SystemTime) -> String {
    match time.duration_since(SystemTime::UNIX_EPOCH) {
        Ok(age) if age.subsec_nanos() != 0 => humantime::format_rfc3339_micros(time).to_string(),
        _ => format_seconds(time),
    }
}

pub fn format_seconds(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time.max(SystemTime::UNIX_EPOCH)).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_offsets_and_fractions_of_any_length() {
        for (text, expected) in [
            ("2030-01-02T03:04:05Z", "2030-01-02T03:04:05Z"),
            ("2030-01-02t03:04:05.5z", "2030-01-02T03:04:05.500000Z"),
            ("2030-01-02T03:04:05.000013Z", "2030-01-02T03:04:05.000013Z"),
            ("2030-01-02T03:04:05+05:30", "2030-01-01T21:34:05Z"),
            ("2030-01-02T23:04:05-02:00", "2030-01-03T01:04:05Z"),
        ] {
            assert_eq!(parse(text).map(format).as_deref(), Some(expected));
        }
        for bad in [
            "",
            "é-",
            "2030-01-02",
            "2030-01-02T03:04:05",
            "2030-02-30T03:04:05Z",
            "2030-01-02T03:04:05+25:00",
            "1970-01-01T00:00:00+01:00",
            "9999-12-31T23:59:59-01:00",
        ] {
            assert!(parse(bad).is_none(), "{bad}");
        }
    }
}
