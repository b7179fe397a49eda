//! The value of `--sort`: fields joined by commas, each with `-` in front for descending order.

use std::cmp::Ordering;

use crate::text::{join, quoted};

pub struct Order(String);

impl Order {
    /// Also takes `name:asc` and `name:desc`, as Hetzner's own tools write them.
    pub fn parse(text: &str, fields: &[&str]) -> Result<Self, String> {
        let keys = text.split(',').map(|typed| {
            let key = match typed.trim().rsplit_once(':') {
                Some((field, "asc")) => format!("+{field}"),
                Some((field, "desc")) => format!("-{field}"),
                _ => typed.trim().to_owned(),
            };
            fields.contains(&field_of(&key)).then_some(key).ok_or_else(|| {
                format!(
                    "cannot sort by {}; choose from {}, with - in front for descending order",
                    quoted(typed),
                    fields.join(", ")
                )
            })
        });
        Ok(Self(join(keys.collect::<Result<Vec<_>, _>>()?, ",")))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `compare` judges two items by the field that it is given. Equal items keep their order.
    pub fn sort<T>(&self, items: Vec<T>, compare: fn(&T, &T, &str) -> Ordering) -> Vec<T> {
        let ranking = self.rank(items.len(), &|a, b, field| compare(&items[a], &items[b], field));
        let mut items: Vec<_> = items.into_iter().map(Some).collect();
        ranking.into_iter().filter_map(|index| items[index].take()).collect()
    }

    /// Works on indexes, so that the binary holds one copy of the sort for all kinds of items.
    fn rank(&self, count: usize, compare: &dyn Fn(usize, usize, &str) -> Ordering) -> Vec<usize> {
        let mut ranking: Vec<usize> = (0..count).collect();
        ranking.sort_by(|&a, &b| {
            let by_key = |key: &str| match key.starts_with('-') {
                true => compare(b, a, field_of(key)),
                false => compare(a, b, field_of(key)),
            };
            self.0.split(',').map(by_key).find(|found| found.is_ne()).unwrap_or(Ordering::Equal)
        });
        ranking
    }
}

fn field_of(key: &str) -> &str {
    key.strip_prefix(['+', '-']).unwrap_or(key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_fields_break_ties_in_either_direction() {
        let sorted = |text| {
            let order = Order::parse(text, &["letter", "digit"]).unwrap();
            let compare = |a: &&str, b: &&str, field: &str| match field {
                "letter" => a[..1].cmp(&b[..1]),
                _ => a[1..].cmp(&b[1..]),
            };
            order.sort(vec!["b1", "a1", "b2", "a2"], compare).join(" ")
        };
        assert_eq!(sorted("letter"), "a1 a2 b1 b2");
        assert_eq!(sorted("-letter, digit:desc"), "b2 b1 a2 a1");
        assert_eq!(sorted("digit:asc,+letter"), "a1 b1 a2 b2");
        for bad in ["", "letter,", "--letter", "-letter:desc", "letter:up", "size"] {
            assert!(Order::parse(bad, &["letter"]).is_err(), "{bad}");
        }
    }
}
