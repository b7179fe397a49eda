//! The KEY of `get` and `wait`.

use std::ffi::OsStr;

use clap::builder::{PossibleValue, StringValueParser, TypedValueParser};
use clap::{Arg, Command, Error};

const KEYS: [&str; 16] = [
    "provider",
    "instance-id",
    "hostname",
    "region",
    "location",
    "availability-zone",
    "public-ipv4",
    "public-ipv6",
    "private-ipv4",
    "alias-ips",
    "floating-ips",
    "private-networks",
    "dns",
    "ssh-keys",
    "labels",
    "tags",
];

/// Takes any text, since a key may descend, and names the first words for help and completions.
#[derive(Clone)]
pub struct KeyParser;

impl TypedValueParser for KeyParser {
    type Value = String;

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        text: &OsStr,
    ) -> Result<String, Error> {
        StringValueParser::new().parse_ref(command, arg, text)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue>>> {
        Some(Box::new(KEYS.into_iter().map(PossibleValue::new)))
    }
}

/// What to add to the parser's complaint, if that is about a missing key.
pub fn hint(error: &Error) -> Option<String> {
    let complaint = error.to_string();
    let is_missing = error.kind() == clap::error::ErrorKind::MissingRequiredArgument
        && [" get ", " wait "].iter().any(|command| complaint.contains(command));
    let lines = KEYS.chunks(4).map(|keys| format!("  {}\n", keys.join(", ")));
    is_missing.then(|| {
        let list: String = lines.collect();
        format!(
            "\nThe keys:\n{list}A dot descends, as in private-networks.NAME.ip or labels.role.\n"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::facts::Facts;

    #[test]
    fn the_keys_are_those_of_the_facts() {
        let facts = Facts::new(&Default::default(), &|_| None);
        let names = facts.value().as_object().unwrap().keys();
        assert_eq!(Vec::from_iter(names.map(|name| name.replace('_', "-"))), KEYS);
    }
}
