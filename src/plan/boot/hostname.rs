//! The name that the user data chooses, and its line in /etc/hosts.

use crate::instance::Hostname;
use crate::text::block::{Marked, Place};
use crate::user_data::config::System;

const OWN_ADDRESS: &str = "127.0.1.1";

/// The name for the kernel, and the long one. `None` leaves the naming to the cloud.
pub fn choose(system: &System, family_prefers_fqdn: bool) -> Option<(String, String)> {
    let long = system.fqdn.as_ref().or(system.hostname.as_ref())?;
    let name = match (&system.hostname, &system.fqdn) {
        _ if system.prefer_fqdn_over_hostname.unwrap_or(family_prefers_fqdn) => long.as_str(),
        (Some(hostname), Some(_)) => hostname.as_str(),
        _ => long.short(),
    };
    Some((name.to_owned(), long.to_string()))
}

/// The cloud's name, if it is a longer form of `name`.
pub fn long_form<'a>(name: &'a str, cloud: Option<&'a Hostname>) -> &'a str {
    cloud.filter(|cloud| cloud.short() == name).map_or(name, Hostname::as_str)
}

/// With `is_managed`, the lines that other programs wrote for the host's own address go.
pub fn hosts(file: &[u8], name: &str, long: &str, is_managed: bool) -> Vec<u8> {
    let foreign = Marked::parse(file).with_lines(&[], Place::Bottom);
    let is_stale = |line: &[u8]| {
        is_managed && line.split(u8::is_ascii_whitespace).next() == Some(OWN_ADDRESS.as_bytes())
    };
    let kept = foreign.split_inclusive(|byte| *byte == b'\n').filter(|line| !is_stale(line));
    let marked = Marked::parse(&Vec::from_iter(kept.flatten().copied()));
    let mut names = vec![long, name, name.split('.').next().unwrap_or(name)];
    names.dedup();
    let text = marked.foreign_text();
    let entries = text.lines().filter_map(|line| line.split('#').next());
    let is_resolvable = entries.flat_map(str::split_whitespace).any(|word| word == long);
    let line = (!is_resolvable).then(|| format!("{OWN_ADDRESS} {}", names.join(" ")));
    marked.with_lines(line.as_slice(), Place::Bottom)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chooses_the_form_that_cloud_init_would() {
        for (hostname, fqdn, prefer, is_red_hat, expected) in [
            ("", "", None, false, None),
            ("a", "", None, true, Some(("a", "a"))),
            ("a.x.org", "", None, false, Some(("a", "a.x.org"))),
            ("a.x.org", "", None, true, Some(("a.x.org", "a.x.org"))),
            ("", "b.x.org", None, false, Some(("b", "b.x.org"))),
            ("a", "b.x.org", None, false, Some(("a", "b.x.org"))),
            ("a", "b.x.org", Some(true), false, Some(("b.x.org", "b.x.org"))),
            ("a", "b.x.org", Some(false), true, Some(("a", "b.x.org"))),
        ] {
            let system = System {
                hostname: Hostname::parse(hostname).ok(),
                fqdn: Hostname::parse(fqdn).ok(),
                prefer_fqdn_over_hostname: prefer,
                ..System::default()
            };
            let chosen = choose(&system, is_red_hat);
            let chosen = chosen.as_ref().map(|(name, long)| (&name[..], &long[..]));
            assert_eq!(chosen, expected, "{hostname} {fqdn}");
        }
    }

    #[test]
    fn hosts_keeps_every_line_but_a_stale_own_one() {
        let entries = |file: &str, is_managed| {
            let text = String::from_utf8(hosts(file.as_bytes(), "a", "a.x", is_managed)).unwrap();
            crate::text::join(text.lines().filter(|line| !line.starts_with('#')), ", ")
        };
        let file = "127.0.1.1\timage\n10.0.0.1 db\n";
        assert_eq!(entries(file, true), "10.0.0.1 db, 127.0.1.1 a.x a");
        assert_eq!(entries(file, false), "127.0.1.1\timage, 10.0.0.1 db, 127.0.1.1 a.x a");
        assert_eq!(entries("10.0.0.2 a.x a\n", true), "10.0.0.2 a.x a");
    }
}
