use std::time::Duration;

use crate::text::quoted;

/// Keeps `Instant + Duration` far from overflow.
const MAX: Duration = Duration::from_secs(100 * 365 * 86_400);

/// A positive duration such as `500ms`, `1h30m` or `30d`, or bare seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let duration = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    duration.filter(|duration| !duration.is_zero() && *duration <= MAX).ok_or_else(|| {
        format!("{} is not a positive duration; write it as 500ms, 30s or 2m", quoted(text))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_units_and_bare_seconds() {
        for (text, millis) in [("500ms", 500), ("2m", 120_000), ("3", 3000), ("0.5", 500)] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)));
        }
        for bad in ["", "0", "-1", "soon", "inf", "NaN", "18446744073709551615s"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }
}
