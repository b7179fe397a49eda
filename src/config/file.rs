//! One settings file, checked key by key so that each error has its line.

use std::net::IpAddr;
use std::time::Duration;

use toml::de::{DeTable, DeValue};

use super::{Endpoint, HostnameMode, Settings, SshMode, parse_duration};
use crate::provider::Provider;
use crate::text::{join, nearest, quoted};

const SECTIONS: [&str; 8] =
    ["hostname", "network", "ssh", "peers", "boot", "watch", "hooks", "api"];
const KEYS: [&str; 23] = [
    "provider",
    "endpoint",
    "hostname.mode",
    "hostname.hosts",
    "network.public",
    "network.private",
    "network.aliases",
    "network.floating_ips",
    "network.ignore",
    "network.take_over",
    "network.default_route_via",
    "network.dns",
    "ssh.mode",
    "ssh.user",
    "ssh.sources",
    "ssh.selector",
    "peers.hosts",
    "boot.enabled",
    "boot.volumes",
    "watch.interval",
    "hooks.timeout",
    "api.token_file",
    "api.interval",
];

/// Changes the settings that `text` names. An error starts with its line number.
pub fn merge(settings: &mut Settings, text: &str) -> Result<(), String> {
    let at = |offset: usize, problem: String| {
        let line = text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        format!("{line}: {problem}")
    };
    let table = DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let start = text.get(..offset).and_then(|before| before.rfind('\n')).map_or(0, |at| at + 1);
        let line = text.get(start..).and_then(|rest| rest.lines().next()).unwrap_or_default();
        // Web pages and word processors put these in, and they look like the plain ones.
        let cause =
            match line.chars().find(|c| "\u{a0}\u{2018}\u{2019}\u{201c}\u{201d}".contains(*c)) {
                Some('\u{a0}') => "it has a no-break space; type a plain one",
                Some(_) => "it has curly quotes; type straight ones",
                None => error.message(),
            };
        at(offset, format!("this is not TOML: {cause}"))
    })?;
    for (name, value) in table.get_ref() {
        let word: &str = name.get_ref();
        match value.get_ref() {
            DeValue::Table(section) if SECTIONS.contains(&word) => {
                for (key, value) in section {
                    set(settings, &format!("{word}.{}", key.get_ref()), value.get_ref())
                        .map_err(|problem| at(key.span().start, problem))?;
                }
            }
            DeValue::Table(_) => {
                let meant = nearest(word, &SECTIONS);
                let problem = format!("unknown section {}; did you mean [{meant}]?", quoted(word));
                return Err(at(name.span().start, problem));
            }
            value => {
                set(settings, word, value).map_err(|problem| at(name.span().start, problem))?
            }
        }
    }
    Ok(())
}

fn set(settings: &mut Settings, key: &str, value: &DeValue) -> Result<(), String> {
    if !KEYS.contains(&key) {
        // The right word in the wrong section is a likelier slip than a misspelling.
        let leaf = key.rsplit('.').next();
        let moved = KEYS.into_iter().find(|known| known.rsplit('.').next() == leaf);
        let meant = moved.unwrap_or_else(|| nearest(key, &KEYS));
        return Err(format!("unknown key {}; did you mean {meant}?", quoted(key)));
    }
    assign(settings, key, value).map_err(|problem| format!("{key}: {problem}"))
}

fn assign(settings: &mut Settings, key: &str, value: &DeValue) -> Result<(), String> {
    let Settings { hostname, network, ssh, api, .. } = settings;
    match key {
        "provider" => settings.provider = Some(Provider::named(&string(value)?)?),
        "endpoint" => settings.endpoint = Some(Endpoint::parse(&string(value)?)?),
        "hostname.mode" => {
            use HostnameMode::{Always, Auto, Off};
            hostname.mode =
                [Auto, Always, Off][choice(&string(value)?, &["auto", "always", "off"])?];
        }
        "hostname.hosts" => hostname.hosts = boolean(value)?,
        "network.public" => network.public = boolean(value)?,
        "network.private" => network.private = boolean(value)?,
        "network.aliases" => network.aliases = boolean(value)?,
        "network.floating_ips" => network.floating_ips = boolean(value)?,
        "network.ignore" => network.ignore = strings(value)?,
        "network.take_over" => network.take_over = strings(value)?,
        "network.default_route_via" => network.default_route_via = Some(string(value)?),
        "network.dns" => network.dns = addresses(value)?,
        "ssh.mode" => {
            use SshMode::{Auto, Off, Sync};
            ssh.mode = [Auto, Sync, Off][choice(&string(value)?, &["auto", "sync", "off"])?];
        }
        "ssh.user" => ssh.user = string(value)?,
        "ssh.sources" => {
            let mut chosen = [false; 2];
            for source in strings(value)? {
                chosen[choice(&source, &["metadata", "api"])?] = true;
            }
            if chosen == [false; 2] {
                return Err("name a source, or set mode = \"off\"".to_owned());
            }
            [ssh.from_metadata, ssh.from_api] = chosen;
        }
        "ssh.selector" => ssh.selector = Some(string(value)?),
        "peers.hosts" => settings.peer_hosts = Some(string(value)?),
        "boot.enabled" => settings.boot.enabled = boolean(value)?,
        "boot.volumes" => settings.boot.volumes = boolean(value)?,
        "watch.interval" => settings.watch_interval = duration(value)?,
        "hooks.timeout" => settings.hook_timeout = duration(value)?,
        "api.token_file" => api.token_file = Some(string(value)?.into()),
        "api.interval" => api.interval = duration(value)?,
        _ => return Err("this version cannot set it".to_owned()),
    }
    Ok(())
}

fn boolean(value: &DeValue) -> Result<bool, String> {
    value.as_bool().ok_or_else(|| "write true or false, without quotes".to_owned())
}

fn string(value: &DeValue) -> Result<String, String> {
    match value.as_str() {
        None => Err("write the value in quotes".to_owned()),
        Some(text) if text.trim().is_empty() => {
            Err("it is empty; fill it in or remove it".to_owned())
        }
        Some(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            Err(format!("{} is not UTF-8; save the file as UTF-8", quoted(text)))
        }
        Some(text) => Ok(text.to_owned()),
    }
}

fn strings(value: &DeValue) -> Result<Vec<String>, String> {
    let items = value.as_array().ok_or("write a list, such as [\"a\", \"b\"]")?;
    items.iter().map(|item| string(item.get_ref())).collect()
}

fn addresses(value: &DeValue) -> Result<Vec<IpAddr>, String> {
    let parse =
        |text: &String| text.parse().map_err(|_| format!("{} is not an IP address", quoted(text)));
    strings(value)?.iter().map(parse).collect()
}

fn duration(value: &DeValue) -> Result<Duration, String> {
    match value {
        DeValue::Integer(seconds) => parse_duration(&seconds.to_string()),
        DeValue::Float(seconds) => parse_duration(seconds.as_str()),
        other => parse_duration(&string(other)?),
    }
}

fn choice(word: &str, choices: &[&str]) -> Result<usize, String> {
    let position = choices.iter().position(|choice| *choice == word);
    position.ok_or_else(|| format!("{} is not one of {}", quoted(word), join(choices, ", ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_file_changes_only_what_it_names() {
        let mut settings = Settings::default();
        merge(&mut settings, "[network]\naliases = false\nignore = ['a']").unwrap();
        merge(&mut settings, "network.ignore = ['b']\n[watch]\ninterval = 7").unwrap();
        assert!(!settings.network.aliases && settings.network.public);
        assert_eq!(settings.network.ignore, ["b"]);
        assert_eq!(settings.watch_interval, Duration::from_secs(7));
    }

    #[test]
    fn every_listed_key_can_be_set() {
        for key in KEYS {
            let problem =
                merge(&mut Settings::default(), &format!("{key} = 2020-01-01")).unwrap_err();
            assert!(problem.contains("write"), "{problem}");
        }
    }

    #[test]
    fn every_key_is_in_the_manual() {
        for key in KEYS {
            assert!(
                include_str!("../../docs/settings.md").contains(&format!("| `{key}` |")),
                "{key}"
            );
        }
    }

    #[test]
    fn errors_give_the_line_and_the_remedy() {
        for (text, expected) in [
            (
                "\n[network]\nalias = true",
                "3: unknown key \"network.alias\"; did you mean network.aliases?",
            ),
            (
                "[ssh]\nprovider = 'hetzner'",
                "2: unknown key \"ssh.provider\"; did you mean provider?",
            ),
            ("\na\u{a0}= 1", "2: this is not TOML: it has a no-break space; type a plain one"),
            ("a = “b”", "1: this is not TOML: it has curly quotes; type straight ones"),
            ("[netwrok]", "1: unknown section \"netwrok\"; did you mean [network]?"),
            ("[ssh]\nmode = 'on'", "2: ssh.mode: \"on\" is not one of auto, sync, off"),
            ("[network]\ndns = ['x']", "2: network.dns: \"x\" is not an IP address"),
            (
                "[ssh]\nuser = '\u{fffd}'",
                "2: ssh.user: \"\u{fffd}\" is not UTF-8; save the file as UTF-8",
            ),
        ] {
            assert_eq!(merge(&mut Settings::default(), text).unwrap_err(), expected);
        }
    }
}
