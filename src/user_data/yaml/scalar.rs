//! What YAML 1.1 takes an unquoted word for.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Type {
    Text,
    Null,
    Bool(bool),
    /// Saturated, if it is too large.
    Int(i64),
    Float,
    Date,
}

impl Type {
    pub fn of(word: &str) -> Self {
        match word {
            "" | "~" | "null" | "Null" | "NULL" => Self::Null,
            "yes" | "Yes" | "YES" | "true" | "True" | "TRUE" | "on" | "On" | "ON" => {
                Self::Bool(true)
            }
            "no" | "No" | "NO" | "false" | "False" | "FALSE" | "off" | "Off" | "OFF" => {
                Self::Bool(false)
            }
            _ if is_float(word) => Self::Float,
            _ if is_date(word) => Self::Date,
            _ => integer(word).map_or(Self::Text, Self::Int),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Null => "null",
            Self::Bool(_) => "a boolean",
            Self::Int(_) | Self::Float => "a number",
            Self::Date => "a date",
        }
    }

    /// Whether Python prints the value as `word` spells it.
    pub fn keeps_spelling(self, word: &str) -> bool {
        match self {
            Self::Text => true,
            Self::Null => false,
            Self::Bool(_) => matches!(word, "True" | "False"),
            Self::Int(value) => {
                value.to_string() == word || (!word.starts_with('0') && is_digits(word))
            }
            Self::Float => {
                word.trim_start_matches('-').split_once('.').is_some_and(|(whole, part)| {
                    (is_digits(whole) && is_digits(part) && word.len() <= 16)
                        && (whole == "0" || !whole.starts_with('0'))
                        && (part == "0" || !part.ends_with('0'))
                })
            }
            Self::Date => word.len() == 10,
        }
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|c| c.is_ascii_digit())
}

fn unsigned(word: &str) -> &str {
    word.strip_prefix(['-', '+']).unwrap_or(word)
}

/// Digits of the radix, among which underscores may stand.
fn digits(text: &str, radix: u32) -> Option<i64> {
    let mut value = (!text.is_empty()).then_some(0_i64)?;
    for c in text.chars().filter(|c| *c != '_') {
        value = value.saturating_mul(radix.into()).saturating_add(c.to_digit(radix)?.into());
    }
    Some(value)
}

/// Decimal, or base 60 as in `22:22`.
fn decimal(text: &str) -> Option<i64> {
    let mut places = text.split(':');
    let first = places.next().filter(|first| first.starts_with(|c: char| c.is_ascii_digit()))?;
    places.try_fold(digits(first, 10)?, |value, place| {
        let place =
            digits(place, 10).filter(|n| *n < 60 && place.len() <= 2 && is_digits(place))?;
        Some(value.saturating_mul(60).saturating_add(place))
    })
}

fn integer(word: &str) -> Option<i64> {
    let text = unsigned(word);
    let value = match text.as_bytes() {
        [b'0', b'b', ..] => digits(&text[2..], 2),
        [b'0', b'x', ..] => digits(&text[2..], 16),
        [b'0', ..] => digits(text, 8),
        _ => decimal(text),
    }?;
    Some(if word.starts_with('-') { -value } else { value })
}

fn is_float(word: &str) -> bool {
    if matches!(unsigned(word), ".inf" | ".Inf" | ".INF")
        || matches!(word, ".nan" | ".NaN" | ".NAN")
    {
        return true;
    }
    let Some((whole, rest)) = unsigned(word).split_once('.') else { return false };
    let (fraction, exponent) = rest.split_once(['e', 'E']).unwrap_or((rest, "+0"));
    let starts_well = match whole {
        "" => word.starts_with('.') && fraction.starts_with(|c: char| c.is_ascii_digit()),
        _ => decimal(whole).is_some(),
    };
    starts_well
        && (fraction.is_empty() || digits(fraction, 10).is_some())
        && exponent.strip_prefix(['-', '+']).is_some_and(is_digits)
}

fn is_date(word: &str) -> bool {
    let shape = |c: char| if c.is_ascii_digit() { '0' } else { c.to_ascii_uppercase() };
    let start: String = word.chars().take(19).map(shape).collect();
    let is_zone = |rest: &str| rest.chars().all(|c| c.is_ascii_digit() || " .:+-Z".contains(c));
    match start.as_str() {
        "0000-00-00" => true,
        "0000-00-00T00:00:00" | "0000-00-00 00:00:00" => is_zone(&word[19..]),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::Type::{self, *};

    #[test]
    fn words_have_the_types_of_yaml_1_1() {
        for (word, kind, keeps_spelling) in [
            ("0644", Int(420), false),
            ("644", Int(644), true),
            ("-5", Int(-5), true),
            ("+5", Int(5), false),
            ("1_000", Int(1000), false),
            ("0x1F", Int(31), false),
            ("22:22", Int(1342), false),
            ("99999999999999999999", Int(i64::MAX), true),
            ("1.10", Float, false),
            ("1.5", Float, true),
            ("3.0", Float, true),
            (".5", Float, false),
            ("1.0e+3", Float, false),
            ("2030-01-01", Date, true),
            ("2030-01-01T10:00:00Z", Date, false),
            ("yes", Bool(true), false),
            ("False", Bool(false), true),
            ("~", Null, false),
        ] {
            assert_eq!(
                (Type::of(word), kind.keeps_spelling(word)),
                (kind, keeps_spelling),
                "{word}"
            );
        }
        for word in
            ["y", "n", "0o644", "0648", "80:80", "0:0", "1e3", "1.2.3", ".", "-", "_1", "0x"]
        {
            assert_eq!(Type::of(word), Text, "{word}");
        }
    }
}
