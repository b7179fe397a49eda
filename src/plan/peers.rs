//! The peers' names, in a block of their own in /etc/hosts.

use std::collections::{BTreeMap, BTreeSet};

use super::{Change, Plan, Severity};
use crate::instance::{Instance, Neighbour};
use crate::text::block::{Block, Marked, Place};
use crate::text::{join, quoted};

/// In one message.
const MAX_NAMED: usize = 5;

/// `selector` is the setting. Until the API has given a whole answer for it, the block stays as it is.
pub fn plan(instance: &Instance, selector: Option<&str>, file: &[u8]) -> Plan {
    let mut plan = Plan::default();
    let neighbours = match (selector, &instance.peers) {
        (None, _) => &[][..],
        (Some(_), Some(neighbours)) => neighbours,
        (Some(_), None) => return plan,
    };
    let marked = Marked::parse_block(file, Block::PEERS);
    let lines = lines(instance, neighbours, &marked, &mut plan);
    if lines != marked.lines {
        let missing = |from: &[String], these: &[String]| {
            let known: BTreeSet<_> = from.iter().collect();
            these.iter().filter(|line| !known.contains(line)).cloned().collect()
        };
        plan.changes.push(Change::PeerHosts {
            added: missing(&marked.lines, &lines),
            removed: missing(&lines, &marked.lines),
            content: marked.with_lines(&lines, Place::Bottom),
        });
    }
    plan
}

/// The block's lines once `changes` are made to `file`.
pub fn lines_after(file: &[u8], changes: &[Change]) -> Vec<String> {
    let file = match changes {
        [Change::PeerHosts { content, .. }] => content,
        _ => file,
    };
    Marked::parse_block(file, Block::PEERS).lines
}

/// Whoever may create a server chooses its name, so a peer never gets a name that means something else.
fn lines(
    instance: &Instance,
    neighbours: &[Neighbour],
    marked: &Marked,
    plan: &mut Plan,
) -> Vec<String> {
    let foreign = marked.foreign_text().to_ascii_lowercase();
    let entries = foreign.lines().map(|line| line.split('#').next().unwrap_or_default());
    let mapped: BTreeSet<&str> = entries
        .flat_map(|entry| entry.split_ascii_whitespace().skip(1))
        .map(|name| name.trim_end_matches('.'))
        .collect();
    let is_own = |name: &str| {
        let own = instance.hostname.iter().flat_map(|own| [own.as_str(), own.short()]);
        own.chain(["localhost.localdomain"]).any(|own| own.eq_ignore_ascii_case(name))
            || name.rsplit('.').next() == Some("localhost")
    };
    let (mut lines, mut taken, mut left_out) = (Vec::new(), BTreeSet::new(), BTreeMap::new());
    for neighbour in neighbours {
        let name = neighbour.name.to_ascii_lowercase();
        let reason = match neighbour.hosts_line() {
            Err(reason) => reason,
            Ok(_) if is_own(&name) => "its name means this server; rename one of the two",
            Ok(_) if mapped.contains(name.as_str()) => "another line of /etc/hosts maps its name",
            Ok(_) if !taken.insert(name) => {
                "an older peer has the same name; rename one of the two"
            }
            Ok(line) => {
                lines.push(line);
                continue;
            }
        };
        left_out.entry(reason).or_insert_with(Vec::new).push(&neighbour.name);
    }
    for (reason, names) in left_out {
        let named = join_some(names.iter().map(|name| quoted(name)));
        plan.report(Severity::Notice, format!("peers.hosts leaves out {named}: {reason}"));
    }
    lines
}

/// The first few, and how many more there are.
pub(super) fn join_some(mut items: impl Iterator<Item = String>) -> String {
    let first = join(items.by_ref().take(MAX_NAMED), ", ");
    match items.count() {
        0 => first,
        count => format!("{first} and {count} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instance::Hostname;

    const BLOCK: &str = "# BEGIN metadata-agent peers\n10.0.0.9 old\n# END metadata-agent peers\n";

    /// The block's lines afterwards, and the notices.
    fn outcome(selector: Option<&str>, names: Option<&[&str]>, file: &str) -> (String, String) {
        let neighbour = |(n, name): (u8, &&str)| Neighbour {
            name: name.to_string(),
            address: (*name != "far").then(|| [10, 0, 0, n].into()),
        };
        let instance = Instance {
            hostname: Hostname::parse("me.example.org").ok(),
            peers: names.map(|names| (1..).zip(names).map(neighbour).collect()),
            ..Instance::default()
        };
        let plan = plan(&instance, selector, file.as_bytes());
        let notices = join(plan.problems.iter().map(|problem| &problem.message), "\n");
        (lines_after(file.as_bytes(), &plan.changes).join(","), notices)
    }

    #[test]
    fn only_a_whole_answer_or_dropping_the_setting_removes_a_line() {
        assert_eq!(outcome(Some("db"), None, BLOCK).0, "10.0.0.9 old");
        assert_eq!(outcome(Some("db"), Some(&["new"]), BLOCK).0, "10.0.0.1 new");
        assert_eq!(outcome(Some("db"), Some(&[]), BLOCK).0, "");
        assert_eq!(outcome(None, None, BLOCK).0, "");
    }

    #[test]
    fn a_name_that_means_something_else_is_left_out_with_its_reason() {
        let file = format!("{BLOCK}192.0.2.1 x Mine # spare\n#192.0.2.2 spare\n");
        for (name, reason) in [
            ("mINE", "another line"),
            ("Spare", "older peer"),
            ("me", "this server"),
            ("ME.example.org", "this server"),
            ("localhost", "this server"),
            ("a.localhost", "this server"),
            ("a b", "no valid hostname"),
            ("a\n192.0.2.66 bank.test", "no valid hostname"),
            ("", "no valid hostname"),
            ("far", "no public address"),
        ] {
            let (lines, notices) = outcome(Some("db"), Some(&["spare", name, "old"]), &file);
            assert_eq!(lines, "10.0.0.1 spare,10.0.0.3 old", "{name}");
            assert!(notices.contains(reason) && notices.contains(&quoted(name)), "{notices}");
        }
    }

    #[test]
    fn many_that_are_left_out_make_one_notice() {
        let (_, notices) = outcome(Some("db"), Some(&["a"; 9]), "");
        assert!(notices.contains("and 3 more") && !notices.contains('\n'), "{notices}");
    }
}
