//! The one selector language, which is Hetzner's:
//! <https://docs.hetzner.cloud/reference/cloud#label-selector>

use std::collections::BTreeMap;

use crate::text::quoted;

/// Terms that must all hold. With none, it matches everything.
#[derive(Default)]
pub struct Selector {
    text: String,
    terms: Vec<Term>,
}

type Rule = fn(&str) -> bool;

struct Term {
    key: String,
    /// `None` asks only whether the label is there.
    values: Option<Vec<String>>,
    negated: bool,
}

impl Selector {
    /// `is_key` and `is_value` are the cloud's rules for labels.
    pub fn parse(text: &str, is_key: Rule, is_value: Rule) -> Result<Self, String> {
        let text = text.trim();
        if text.is_empty() {
            return Ok(Self::default());
        }
        let mut in_list = false;
        let ends_term = |c: char| {
            in_list = c == '(' || (in_list && c != ')');
            c == ',' && !in_list
        };
        let obeys = |term: &Term| {
            is_key(&term.key) && term.values.iter().flatten().all(|value| is_value(value))
        };
        let terms = text.split(ends_term).map(|term| {
            Term::parse(term.trim()).filter(obeys).ok_or_else(|| {
                format!(
                    "{} is not a label selector; write k=v, k!=v, k, !k, \"k in (a,b)\" or \
                     \"k notin (a,b)\", joined by commas",
                    quoted(term.trim())
                )
            })
        });
        Ok(Self { text: text.to_owned(), terms: terms.collect::<Result<_, _>>()? })
    }

    pub fn matches(&self, labels: &BTreeMap<String, String>) -> bool {
        self.terms.iter().all(|Term { key, values, negated }| {
            let is_wanted = |value| values.as_ref().is_none_or(|values| values.contains(value));
            labels.get(key).is_some_and(is_wanted) != *negated
        })
    }

    /// The labels that every match has, each with the values that it may have if those are limited.
    pub fn required(&self) -> impl Iterator<Item = (&str, Option<&[String]>)> {
        let positive = self.terms.iter().filter(|term| !term.negated);
        positive.map(|term| (term.key.as_str(), term.values.as_deref()))
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl Term {
    fn parse(text: &str) -> Option<Self> {
        let (key, values, negated) = if let Some((head, list)) = text.split_once('(') {
            let (key, operator) = head.trim_end().rsplit_once(' ')?;
            let list = list.strip_suffix(')').filter(|list| !list.trim().is_empty())?;
            let negated = ["in", "notin"].iter().position(|known| *known == operator)? == 1;
            (key, Some(list.split(',').collect()), negated)
        } else if let Some((key, value)) = text.split_once("!=") {
            (key, Some(vec![value]), true)
        } else if let Some((key, value)) = text.split_once('=') {
            (key, Some(vec![value.strip_prefix('=').unwrap_or(value)]), false)
        } else {
            (text.strip_prefix('!').unwrap_or(text), None, text.starts_with('!'))
        };
        let values: Option<Vec<String>> =
            values.map(|values| values.iter().map(|value| value.trim().to_owned()).collect());
        let are_valid = values.iter().flatten().all(|value| is_word(value));
        let key = key.trim();
        let is_key = is_word(key) && !key.is_empty() && !key.contains(' ');
        (are_valid && is_key).then(|| Self { key: key.to_owned(), values, negated })
    }
}

/// Whether a key or a value can be told from the language's own marks.
fn is_word(text: &str) -> bool {
    !text.contains(|c: char| c.is_control() || "=!(),".contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Selector, String> {
        Selector::parse(text, |_| true, |_| true)
    }

    #[test]
    fn knows_the_whole_language() {
        let labels = [("env", "prod"), ("example.com/role", "db"), ("bare", "")];
        let labels = labels.map(|(key, value)| (key.to_owned(), value.to_owned())).into();
        for (text, expected) in [
            ("", true),
            ("env=prod", true),
            ("env==prod", true),
            ("env = test", false),
            ("env!=prod", false),
            ("absent!=prod", true),
            ("bare", true),
            ("bare=", true),
            ("absent=", false),
            ("!bare", false),
            ("!absent", true),
            ("env in (test, prod)", true),
            ("env notin(test,prod)", false),
            ("absent notin (a)", true),
            ("env in (a,prod), example.com/role=db,!absent", true),
            ("env in (a,prod),absent", false),
        ] {
            assert_eq!(parse(text).unwrap().matches(&labels), expected, "{text}");
        }
    }

    #[test]
    fn refuses_what_is_not_the_language() {
        for bad in [
            ",",
            "a,",
            "=b",
            "!",
            "!a=b",
            "a===b",
            "a b",
            "a in ()",
            "a in (b",
            "a in b",
            "a on (b)",
            "in (b)",
            "a in (b)c",
            "a=b&c=d",
        ] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }
}
