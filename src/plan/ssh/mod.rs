//! The agent's block of keys in a user's authorized_keys.

mod auto;

use serde::{Deserialize, Serialize};

use super::{Change, Memory, Plan, Severity, same_items};
use crate::config::{SshMode, SshSettings};
use crate::instance::{Instance, Part, SshKey};
use crate::text::block::{Marked, Place};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// The instance for which the keys were last settled. Empty before the first run.
    pub instance_id: String,
    pub user: String,
    /// Keys that were withdrawn but also stand outside the block, and so still let their owner in.
    pub withdrawn: Vec<String>,
    /// Keys that `auto` did not install, because someone had taken them out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<String>,
}

#[derive(Debug, Clone, Default)]
pub struct Observed {
    /// Of the agent's file, as in sshd's settings.
    pub path: String,
    pub exists: bool,
    pub file: Vec<u8>,
    /// The others that sshd reads for the user.
    pub other_files: Vec<String>,
    /// The setting of sshd by which no key lets the user in.
    pub refusal: Option<&'static str>,
    pub cloud_init_ran_on: Option<String>,
}

/// Whether the step has anything to decide, and so a reason to open the user's file.
pub fn is_due(instance: &Instance, settings: &SshSettings, record: &Record) -> bool {
    match settings.mode {
        SshMode::Off => false,
        SshMode::Sync => true,
        SshMode::Auto => {
            !is_settled(instance, settings, record)
                || !record.left_out.is_empty()
                || offers_none(instance, settings)
        }
    }
}

fn is_settled(instance: &Instance, settings: &SshSettings, record: &Record) -> bool {
    record.instance_id == instance.id && record.user == settings.user
}

fn is_answered(instance: &Instance, settings: &SshSettings) -> bool {
    (!settings.from_metadata || !instance.unknown.contains(&Part::Keys))
        && (!settings.from_api || instance.account_keys.is_some())
}

fn is_complete(instance: &Instance, settings: &SshSettings) -> bool {
    is_answered(instance, settings) && (!settings.from_metadata || instance.is_complete(Part::Keys))
}

fn offers_none(instance: &Instance, settings: &SshSettings) -> bool {
    is_complete(instance, settings)
        && !offered(instance, settings).any(|key| key.is_for(&settings.user))
}

pub fn plan(
    instance: &Instance,
    settings: &SshSettings,
    observed: &Observed,
    record: &Record,
) -> (Plan, Memory<Record>) {
    let marked = Marked::parse(&observed.file);
    let foreign_text = [marked.foreign_text(), observed.other_files.join("\n")].join("\n");
    let foreign: Vec<&str> = foreign_text.lines().map(str::trim).filter(is_entry).collect();
    let (is_auto, mut plan) = (settings.mode == SshMode::Auto, Plan::default());
    let mut lines = wanted(instance, settings, &foreign);
    let mut left_out = Vec::new();
    let mut is_open = !is_answered(instance, settings);
    if is_auto {
        let scene = auto::Scene {
            instance,
            settings,
            observed,
            record,
            block: &marked.lines,
            foreign: &foreign,
        };
        let choice = scene.choose(lines, &mut plan);
        (lines, left_out) = (choice.lines, choice.left_out);
        is_open |= choice.is_open;
    }
    if !is_complete(instance, settings) {
        let kept: Vec<_> = marked.lines.iter().filter(|old| !holds(&lines, old)).cloned().collect();
        lines.extend(kept);
    }
    plan.changes.extend(set_block(&marked, &lines, &settings.user, &observed.path));
    if let Some(setting) =
        observed.refusal.filter(|_| lines.iter().any(|line| !marked.lines.contains(line)))
    {
        let message = format!(
            "{}'s keys have no effect while sshd has `{setting}`; set ssh.user to someone who may log \
             in, or ssh.mode = \"off\"",
            settings.user
        );
        plan.report(Severity::Warning, message);
    }

    let mut withdrawn = Vec::new();
    let listed = offered(instance, settings).map(ToString::to_string).collect::<Vec<_>>();
    for key in record.withdrawn.iter().chain(&marked.lines) {
        let is_gone = !holds(&lines, key) && !holds(&listed, key);
        if is_gone && holds(&foreign, key) && !holds(&withdrawn, key) {
            withdrawn.push(key.clone());
            let message = format!(
                "the withdrawn SSH key {} still stands outside the agent's block in {}'s \
                 authorized_keys and can log in; delete that line to revoke it",
                label(key),
                settings.user
            );
            plan.report(Severity::Warning, message);
        }
    }
    let before = Record { user: settings.user.clone(), withdrawn, left_out, ..record.clone() };
    let mut memory = Memory::of(before);
    if is_auto {
        memory.before.user.clone_from(&record.user);
    }
    let has_no_keys = lines.is_empty() && foreign.is_empty() && memory.after.left_out.is_empty();
    if !is_open && !has_no_keys {
        memory.after.instance_id.clone_from(&instance.id);
    } else if is_auto {
        memory.after = memory.before.clone();
    }
    (plan, memory)
}

pub fn revert(file: &[u8], user: &str, path: &str) -> Option<Change> {
    set_block(&Marked::parse(file), &[], user, path)
}

pub fn has_keys(file: &[u8]) -> bool {
    String::from_utf8_lossy(file).lines().map(str::trim).any(|line| is_entry(&line))
}

fn offered<'a>(instance: &'a Instance, settings: &SshSettings) -> impl Iterator<Item = &'a SshKey> {
    let from_metadata = instance.ssh_keys.iter().filter(|_| settings.from_metadata);
    from_metadata.chain(instance.account_keys.iter().flatten().filter(|_| settings.from_api))
}

fn wanted(instance: &Instance, settings: &SshSettings, foreign: &[&str]) -> Vec<String> {
    // A bare copy would undo options such as `command=`, and droplet-agent would take it over.
    let is_claimed = |line: &&str| {
        SshKey::parse(line.trim_start_matches('\u{feff}')).is_err()
            || line.ends_with("-do_managed_key")
    };
    let claimed: Vec<&str> = foreign.iter().copied().filter(is_claimed).collect();
    let mut lines: Vec<String> = Vec::new();
    for key in offered(instance, settings).filter(|key| key.is_for(&settings.user)) {
        if !holds(&claimed, key.as_str()) && !holds(&lines, key.as_str()) {
            lines.push(key.to_string());
        }
    }
    lines
}

fn is_entry(line: &&str) -> bool {
    !line.is_empty() && !line.starts_with('#')
}

/// Whether any of `lines` is the same key as `key`, whatever the comments and options.
fn holds(lines: &[impl AsRef<str>], key: &str) -> bool {
    let body = key.split_ascii_whitespace().nth(1).unwrap_or(key);
    lines.iter().any(|line| line.as_ref().split_ascii_whitespace().any(|word| word == body))
}

/// A key's comment, or else the end of its data.
fn label(line: &str) -> String {
    let words: Vec<&str> = line.split_ascii_whitespace().collect();
    match words[..] {
        [kind, body] => {
            let tail = body.get(body.len().saturating_sub(12)..).unwrap_or_default();
            format!("{kind} ...{tail}")
        }
        [_, _, ..] => crate::text::quoted(&words[2..].join(" ")),
        _ => "(no key)".to_owned(),
    }
}

fn set_block(marked: &Marked, lines: &[String], user: &str, path: &str) -> Option<Change> {
    let only_in = |these: &[String], those: &[String]| {
        these.iter().filter(|line| !those.contains(line)).map(|line| label(line)).collect()
    };
    (!same_items(lines, &marked.lines)).then(|| Change::AuthorizedKeys {
        user: user.to_owned(),
        path: path.to_owned(),
        added: only_in(lines, &marked.lines),
        removed: only_in(&marked.lines, lines),
        content: marked.with_lines(lines, Place::Bottom),
    })
}
