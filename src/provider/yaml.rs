//! Reading untrusted YAML in bounded time, with errors that never quote the document.

use std::ops::ControlFlow::{Break, Continue};

use serde::de::DeserializeOwned;

use super::MAX_VALUES;
use crate::text::yaml_events::{self, Kind};

pub const MAX_DEPTH: usize = 32;
/// Emitters use an alias for a list that appears twice. So few cannot multiply into a bomb.
const MAX_ALIASES: usize = 8;

pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, String> {
    check_shape(body)?;
    serde_yaml::from_slice(body).map_err(|error| match error.location() {
        Some(place) => format!("its YAML is broken or of the wrong shape at line {}", place.line()),
        None => "its YAML is broken or of the wrong shape".to_owned(),
    })
}

/// Refuses deep nesting, alias bombs and endless lists.
///
/// `serde_yaml` reads a whole document before it looks at it, in time quadratic in the depth. This
/// runs the same parser step by step and stops early, so it cannot disagree about what is a string.
pub fn check_shape(body: &[u8]) -> Result<(), String> {
    let [mut depth, mut aliases, mut values] = [0_usize; 3];
    // A syntax error ends the walk; `serde_yaml` stops at the same place and reports it.
    let _ = yaml_events::walk(body, &mut |event| {
        match event.kind {
            Kind::List { .. } | Kind::Map { .. } => depth += 1,
            Kind::End => depth = depth.saturating_sub(1),
            Kind::Alias => aliases += 1,
            Kind::Scalar { .. } => values += 1,
            Kind::Document => {}
        }
        if depth > MAX_DEPTH || aliases > MAX_ALIASES { Break(()) } else { Continue(()) }
    });
    if depth > MAX_DEPTH {
        Err(format!("its YAML is nested more than {MAX_DEPTH} deep"))
    } else if aliases > MAX_ALIASES {
        Err(format!("its YAML has more than {MAX_ALIASES} aliases"))
    } else if values > MAX_VALUES {
        Err(format!("it has more than {MAX_VALUES} values"))
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_deep_nesting_and_alias_bombs() {
        for bad in [
            "[".repeat(1 << 20),
            format!("a: it's\nb: {}", "{a: ".repeat(100_000)),
            format!("a: x \"\nb: {}", "[".repeat(100)),
            "- ".repeat(100_000),
            format!("a: &a [x]\nb: [{}]", "*a, ".repeat(9)),
        ] {
            assert!(check_shape(bad.as_bytes()).is_err(), "{}", &bad[..20]);
        }
    }

    #[test]
    fn brackets_in_strings_and_comments_are_not_nesting() {
        let many = "[{*a ".repeat(500);
        for good in [
            format!("a: \"\\\"{many}\""),
            format!("a: '''{many}'"),
            format!("a: |\n  {many}\nb: 1"),
            format!("a: x{many}\n  {many}"),
            format!("# {many}\na: &one [1]\nb: *one"),
        ] {
            assert!(parse::<serde_json::Value>(good.as_bytes()).is_ok(), "{}", &good[..20]);
        }
    }

    #[test]
    fn errors_do_not_quote_the_document() {
        let problem = parse::<Vec<u8>>(b"SECRET").unwrap_err();
        assert_eq!(problem, "its YAML is broken or of the wrong shape at line 1");
    }
}
