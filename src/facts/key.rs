//! The keys of `get` and `wait`.

use serde_json::Value;

use super::{Facts, KEYS, items};
use crate::error::{Error, Result};
use crate::instance::Part;
use crate::text::{nearest, quoted};

const NETWORK_FIELDS: [&str; 10] = [
    "network_name",
    "network_id",
    "interface_num",
    "interface",
    "mac_address",
    "ip",
    "alias_ips",
    "network",
    "subnet",
    "gateway",
];
const LISTS: [&str; 5] = ["alias_ips", "floating_ips", "dns", "ssh_keys", "tags"];

#[derive(Debug, Clone)]
pub struct Key {
    typed: String,
    fact: &'static str,
    parts: &'static [Part],
    /// What follows the first dot.
    rest: Option<String>,
}

impl Key {
    pub fn parse(typed: &str) -> Result<Self> {
        let (word, rest) = split(typed);
        let word = match normal(word) {
            // Hetzner's name for them.
            word if word == "public_keys" => "ssh_keys".to_owned(),
            word => word,
        };
        let Some((fact, parts)) = KEYS.into_iter().find(|(fact, _)| *fact == word) else {
            return Err(unknown(typed, &word, &KEYS.map(|(fact, _)| fact)));
        };
        if !["labels", "private_networks"].contains(&fact) {
            index_into(fact, &Value::Null, rest, typed)?;
        }
        Ok(Self { typed: typed.to_owned(), fact, parts, rest: rest.map(String::from) })
    }

    pub fn rests_on(&self, part: Part) -> bool {
        self.parts.contains(&part)
    }

    /// Whether some clouds tell it only through their API.
    pub fn may_need_api(&self) -> bool {
        ["labels", "floating_ips"].contains(&self.fact)
    }

    pub fn may_name_an_interface(&self) -> bool {
        self.fact == "private_networks"
    }

    /// Whether its value is an address of this server, or a list of them.
    pub fn is_own_address(&self) -> bool {
        let is_field = |word: &str| ["ip", "alias_ips"].contains(&normal(word).as_str());
        match (self.fact, &self.rest) {
            ("private_networks", Some(rest)) => rest.split('.').skip(1).any(is_field),
            (fact, _) => {
                fact.ends_with("_ipv4") || fact.ends_with("_ipv6") || fact.ends_with("_ips")
            }
        }
    }

    /// Null if this server has no such thing.
    pub fn look_up<'a>(&self, facts: &'a Facts) -> Result<&'a Value> {
        let value = &facts.0[self.fact];
        match (self.fact, self.rest.as_deref()) {
            ("labels", Some(label)) => Ok(&value[label]),
            ("private_networks", Some(rest)) => self.in_networks(items(value), rest),
            (fact, rest) => index_into(fact, value, rest, &self.typed),
        }
    }

    /// A name may hold dots, so the longest one that fits wins; then the position, then the id.
    fn in_networks<'a>(&self, networks: &'a [Value], rest: &str) -> Result<&'a Value> {
        let ends = rest.match_indices('.').map(|(at, _)| at).chain([rest.len()]);
        let having =
            |field: &str, word: &str| networks.iter().find(|network| network[field] == word);
        let by_name = ends
            .rev()
            .filter_map(|end| Some((having("network_name", &rest[..end])?, rest.get(end + 1..))));
        let (first, after) = split(rest);
        let by_position = first.parse().ok().and_then(|position: usize| networks.get(position));
        let by_number =
            by_position.or_else(|| having("network_id", first)).map(|found| (found, after));

        let mut outcome = None;
        for (network, field) in by_name.chain(by_number) {
            let found = self.in_network(network, field);
            if found.is_ok() {
                return found;
            }
            outcome.get_or_insert(found);
        }
        outcome.unwrap_or(Ok(&Value::Null))
    }

    fn in_network<'a>(&self, network: &'a Value, field: Option<&str>) -> Result<&'a Value> {
        let Some((word, rest)) = field.map(split) else { return Ok(network) };
        let word = normal(word);
        if !NETWORK_FIELDS.contains(&word.as_str()) {
            return Err(unknown(&self.typed, &word, &NETWORK_FIELDS));
        }
        index_into(&word, &network[&word], rest, &self.typed)
    }

    pub fn no_value(&self) -> Error {
        Error::no_value(format!(
            "this server has no value for {}; `agent facts` shows what it has, and --default gives \
             a value for this case",
            quoted(&self.typed)
        ))
    }
}

fn index_into<'a>(
    name: &str,
    value: &'a Value,
    rest: Option<&str>,
    typed: &str,
) -> Result<&'a Value> {
    let Some(rest) = rest else { return Ok(value) };
    let is_list = LISTS.contains(&name);
    match rest.parse::<usize>() {
        Ok(position) if is_list => Ok(&value[position]),
        _ => {
            let hint = if is_list { ", or a position in it such as .0" } else { "" };
            let name = name.replace('_', "-");
            Err(Error::usage(format!("unknown key {}; did you mean {name}{hint}?", quoted(typed))))
        }
    }
}

fn split(key: &str) -> (&str, Option<&str>) {
    key.split_once('.').map_or((key, None), |(first, rest)| (first, Some(rest)))
}

fn normal(word: &str) -> String {
    word.to_ascii_lowercase().replace('-', "_")
}

fn unknown(typed: &str, word: &str, known: &[&str]) -> Error {
    let meant = nearest(word, known);
    // The suggestion is spelt the way that the user spells.
    let meant = if typed.contains('_') { meant.to_owned() } else { meant.replace('_', "-") };
    Error::usage(format!("unknown key {}; did you mean {meant}?", quoted(typed)))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn finds_networks_by_name_then_position_then_id() {
        let facts = Facts(json!({
            "public_ipv4": "1.2.3.4",
            "labels": {"example.com/Role": "db"},
            "private_networks": [
                {"network_name": "1", "network_id": "70", "ip": "first", "alias_ips": ["a", "b"]},
                {"network_name": "1.10", "network_id": "71", "ip": "second"},
                {"network_name": "My-Net", "network_id": "72", "ip": "third"},
            ],
        }));
        let get = |key| Key::parse(key)?.look_up(&facts).cloned();
        for (key, expected) in [
            ("Public-IPv4", json!("1.2.3.4")),
            ("labels.example.com/Role", json!("db")),
            ("labels.other", Value::Null),
            ("private-networks.1.ip", json!("first")),
            ("private-networks.1.10.IP", json!("second")),
            ("private_networks.2.ip", json!("third")),
            ("private-networks.72.ip", json!("third")),
            ("private-networks.My-Net.ip", json!("third")),
            ("private-networks.my_net.ip", Value::Null),
            ("private-networks.0.alias-ips.1", json!("b")),
            ("private-networks.0.alias-ips.2", Value::Null),
        ] {
            assert_eq!(get(key), Ok(expected), "{key}");
        }
        for (key, meant) in [
            ("regoin", "region?"),
            ("instance_di", "instance_id?"),
            ("region.x", "region?"),
            ("private-networks.0.gatway", "gateway?"),
        ] {
            assert!(get(key).unwrap_err().message.ends_with(meant), "{key}");
        }
    }
}
