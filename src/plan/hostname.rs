//! The hostname: in the kernel, in /etc/hostname and in /etc/hosts.

use serde::{Deserialize, Serialize};

use super::{Change, Memory, Plan, Severity};
use crate::config::{HostnameMode, HostnameSettings};
use crate::instance::{Hostname, Instance};
use crate::text::block::{Marked, Place, without_blocks};
use crate::text::quoted;

/// Names that images come with, and that nobody chose for this server.
const PLACEHOLDERS: [&str; 18] = [
    "",
    "(none)",
    "localhost",
    "localhost.localdomain",
    "localhost6",
    "localhost6.localdomain6",
    "unassigned-hostname",
    "linux",
    "debian",
    "ubuntu",
    "fedora",
    "centos",
    "rocky",
    "almalinux",
    "alpine",
    "archlinux",
    "opensuse",
    "nixos",
];

#[derive(Debug, Clone, Default)]
pub struct Observed {
    pub kernel: String,
    /// Empty if /etc/hostname is.
    pub file: String,
    /// `None` if it cannot be read.
    pub hosts: Option<Vec<u8>>,
    /// The instance that cloud-init last ran on, and the name that it set.
    pub cloud_init: Option<(String, String)>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// Empty before the first run.
    pub instance_id: String,
    pub cloud_name: String,
    /// Local names that came from the cloud, and that the agent may therefore replace.
    pub followed: Vec<String>,
}

pub fn plan(
    instance: &Instance,
    settings: &HostnameSettings,
    observed: &Observed,
    record: &Record,
) -> (Plan, Memory<Record>) {
    let mut plan = Plan::default();
    let Some(cloud) = instance.hostname.as_ref().filter(|_| settings.mode != HostnameMode::Off)
    else {
        return (plan, Memory::of(record.clone()));
    };
    let always = settings.mode == HostnameMode::Always;
    let mut memory = Memory::of(Record {
        instance_id: instance.id.clone(),
        cloud_name: cloud.to_string(),
        followed: Vec::new(),
    });
    let Some(name) = choose(cloud, &instance.id, always, observed, record) else {
        keep(&observed.file, cloud, &mut plan);
        if settings.hosts {
            rename_in_hosts(observed, &mut plan);
        }
        return (plan, memory);
    };

    if observed.kernel != name {
        // With the file right, another name in the kernel is a `hostname NAME` since the last run.
        let was_set_by_hand = observed.file == name
            && record.instance_id == instance.id
            && !is_placeholder(&observed.kernel)
            && !record.followed.contains(&observed.kernel);
        if is_form_of(cloud, &observed.kernel) && observed.file == name {
            // Some network managers put the long form in the kernel and keep the short on disk.
        } else if was_set_by_hand && !always {
            keep(&observed.kernel, cloud, &mut plan);
        } else {
            let from = observed.kernel.clone();
            plan.changes.push(Change::KernelHostname { from, to: name.clone() });
        }
    }
    if observed.file != name {
        plan.changes.push(Change::HostnameFile { to: name.clone() });
    }
    if let Some(file) = observed.hosts.as_deref().filter(|_| settings.hosts) {
        let long = instance
            .full_name
            .as_deref()
            .map(|name| name.trim_end_matches('.'))
            .filter(|name| Hostname::is_well_formed(name));
        hosts(file, &name, long.unwrap_or(cloud.as_str()), &mut plan);
    }
    if !is_longer_form(cloud, &name) {
        memory.after.followed.push(name.clone());
    }
    memory.before.cloud_name.clone_from(&record.cloud_name);
    memory.before.followed = vec![observed.file.clone(), observed.kernel.clone(), name];
    (plan, memory)
}

/// The name to have, or `None` to keep one that someone chose.
fn choose(
    cloud: &Hostname,
    instance_id: &str,
    always: bool,
    observed: &Observed,
    record: &Record,
) -> Option<String> {
    let current = if is_placeholder(&observed.file) && is_form_of(cloud, &observed.kernel) {
        &observed.kernel
    } else {
        &observed.file
    };
    let was_followed = record.followed.contains(current);
    if is_form_of(cloud, current) && !(was_followed && is_longer_form(cloud, current)) {
        return Some(current.clone());
    }
    if was_followed {
        let was_shortened = record.cloud_name.contains('.') && !current.contains('.');
        return Some(if was_shortened { cloud.short() } else { cloud.as_str() }.to_owned());
    }
    let is_clone = match observed.cloud_init.as_ref().filter(|(_, name)| name == current) {
        // On this instance, cloud-init can have taken another name only from a cloud-config.
        Some((ran_on, _)) if ran_on.eq_ignore_ascii_case(instance_id) => false,
        _ => !record.instance_id.is_empty() && record.instance_id != instance_id,
    };
    (always || is_clone || is_placeholder(current)).then(|| cloud.to_string())
}

fn is_placeholder(name: &str) -> bool {
    PLACEHOLDERS.iter().any(|placeholder| placeholder.eq_ignore_ascii_case(name))
}

fn is_form_of(cloud: &Hostname, name: &str) -> bool {
    name.eq_ignore_ascii_case(cloud.as_str())
        || name.eq_ignore_ascii_case(cloud.short())
        || is_longer_form(cloud, name)
}

/// The cloud's name with a domain that someone added.
fn is_longer_form(cloud: &Hostname, name: &str) -> bool {
    Hostname::parse(name).is_ok()
        && name.split_once('.').is_some_and(|(first, _)| first.eq_ignore_ascii_case(cloud.as_str()))
}

fn keep(name: &str, cloud: &Hostname, plan: &mut Plan) {
    let message = format!(
        "keeping the hostname {}, which someone chose; set hostname.mode = \"always\" to take the \
         cloud's name, {cloud}",
        quoted(name)
    );
    plan.report(Severity::Notice, message);
}

/// A block from before someone renamed the server follows the new name. None is started for it.
fn rename_in_hosts(observed: &Observed, plan: &mut Plan) {
    if let Some(file) =
        observed.hosts.as_deref().filter(|file| !Marked::parse(file).lines.is_empty())
        && Hostname::parse(&observed.file).is_ok()
    {
        hosts(file, &observed.file, &observed.file, plan);
    }
}

/// No form of the name is listed that someone else's line maps, since the first line wins.
fn hosts(file: &[u8], name: &str, cloud_name: &str, plan: &mut Plan) {
    let marked = Marked::parse(file);
    let foreign = marked.foreign_text();
    let is_mapped = |form: &&str| {
        let entries = foreign.lines().map(|line| line.split('#').next().unwrap_or_default());
        let mut names = entries.flat_map(|entry| entry.split_ascii_whitespace().skip(1));
        names.any(|word| word.trim_end_matches('.').eq_ignore_ascii_case(form))
    };
    let long = if name.contains('.') { name } else { cloud_name };
    let forms = match long.split_once('.') {
        _ if is_mapped(&name) => Vec::new(),
        Some((short, _)) => vec![long, short],
        None => vec![name],
    };
    let (mapped, free): (Vec<&str>, Vec<&str>) = forms.into_iter().partition(is_mapped);
    for form in mapped {
        let message = format!(
            "the name {form} is left out of the agent's line in /etc/hosts, because another line maps \
             it; remove it there to have it mapped to 127.0.1.1"
        );
        plan.report(Severity::Notice, message);
    }
    let line = (!free.is_empty()).then(|| format!("127.0.1.1 {}", free.join(" ")));
    plan.changes.extend(set_block(&marked, line));
}

fn set_block(marked: &Marked, line: Option<String>) -> Option<Change> {
    (marked.lines != line.as_slice()).then(|| {
        let content = marked.with_lines(line.as_slice(), Place::Bottom);
        Change::Hosts { line, content }
    })
}

/// The name itself stays: the one before it was a placeholder or another server's.
/// The peers' block is in the same file, and so goes in the same change.
pub fn revert(hosts: &[u8]) -> Option<Change> {
    without_blocks(hosts).map(|content| Change::Hosts { line: None, content })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(id: &str, cloud_name: &str, followed: &[&str]) -> Record {
        let followed = followed.iter().map(|name| name.to_string()).collect();
        Record { instance_id: id.into(), cloud_name: cloud_name.into(), followed }
    }

    #[test]
    fn follows_the_cloud_unless_someone_chose_the_name() {
        let first = Record::default;
        for (case, cloud, file, record, cloud_init, expected) in [
            ("fresh image", "web", "localhost", first(), None, Some("web")),
            ("no file", "web.x.org", "", first(), None, Some("web.x.org")),
            ("first run, old server", "web", "mail", first(), None, None),
            ("short form", "web.x.org", "web", first(), None, Some("web")),
            ("long form", "web", "web.x.org", first(), None, Some("web.x.org")),
            ("renamed", "db", "web", record("1", "web", &["web"]), None, Some("db")),
            ("renamed, short", "db.x", "web", record("1", "web.x", &["web"]), None, Some("db")),
            ("domain dropped", "web", "web.x", record("1", "web.x", &["web.x"]), None, Some("web")),
            ("renamed by hand", "db", "mine", record("1", "web", &["web"]), None, None),
            ("clone", "db", "mine", record("2", "web", &[]), None, Some("db")),
            ("clone, cloud-config", "db", "cc", record("2", "web", &[]), Some(("1", "cc")), None),
            (
                "clone, no cloud-init",
                "db",
                "cc",
                record("2", "a", &[]),
                Some(("2", "cc")),
                Some("db"),
            ),
        ] {
            let observed = Observed {
                kernel: file.into(),
                file: file.into(),
                hosts: None,
                cloud_init: cloud_init.map(|(id, name): (&str, &str)| (id.into(), name.into())),
            };
            let chosen = choose(&Hostname::parse(cloud).unwrap(), "1", false, &observed, &record);
            assert_eq!(chosen.as_deref(), expected, "{case}");
        }
    }

    #[test]
    fn hosts_gets_a_line_only_if_the_name_does_not_resolve() {
        let line = |file: &str| {
            let mut plan = Plan::default();
            hosts(file.as_bytes(), "web", "web.x.org", &mut plan);
            plan.changes.first().map(Change::detail)
        };
        let added = Some("/etc/hosts: 127.0.1.1 web.x.org web".to_owned());
        assert_eq!(line("10.0.0.2 WEB\n"), None);
        assert_eq!(line("10.0.0.2 web2 # web\n"), added);
        assert_eq!(line("10.0.0.2 web.x.org.\n").as_deref(), Some("/etc/hosts: 127.0.1.1 web"));
    }
}
