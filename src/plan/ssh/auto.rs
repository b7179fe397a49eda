//! `ssh.mode = "auto"`: a new server gets its keys once, and a server in use keeps its logins as they are.

use super::{Observed, Record, holds, is_complete, is_entry, is_settled, label, offers_none};
use crate::config::SshSettings;
use crate::instance::{Instance, SshKey};
use crate::plan::{Plan, Severity};

pub(super) struct Scene<'a> {
    pub instance: &'a Instance,
    pub settings: &'a SshSettings,
    pub observed: &'a Observed,
    pub record: &'a Record,
    /// The agent's lines, and everyone else's entries.
    pub block: &'a [String],
    pub foreign: &'a [&'a str],
}

pub(super) struct Choice {
    pub lines: Vec<String>,
    pub left_out: Vec<String>,
    /// It must be made again at the next run.
    pub is_open: bool,
}

impl Scene<'_> {
    pub fn choose(&self, wanted: Vec<String>, plan: &mut Plan) -> Choice {
        let Self { instance, settings, record, .. } = *self;
        let is_clone = !record.instance_id.is_empty() && record.instance_id != instance.id;
        // The original's keys go only once a whole list is known.
        let is_open = is_clone && !self.block.is_empty() && !is_complete(instance, settings);
        let mut choice = Choice { lines: self.block.to_vec(), left_out: Vec::new(), is_open };
        let inherited: Vec<&str> = self.block.iter().map(String::as_str).filter(is_entry).collect();
        let is_stale = !inherited.is_empty() && offers_none(instance, settings);

        if is_settled(instance, settings, record) {
            let is_out = |key: &&String| !holds(self.foreign, key) && !holds(&inherited, key);
            choice.left_out = record.left_out.iter().filter(is_out).cloned().collect();
            is_stale.then(|| self.report_stale(&inherited, Severity::Warning, plan));
        } else if wanted.is_empty() && (is_clone || is_stale) && is_complete(instance, settings) {
            if self.foreign.iter().any(|line| gives_a_shell(line)) {
                choice.lines.clear();
            } else if !inherited.is_empty() {
                self.report_stale(&inherited, Severity::Fault, plan);
                choice.is_open = true;
            }
        } else if is_clone && !wanted.is_empty() {
            choice.lines = wanted;
        } else if self.foreign.is_empty() {
            let (out, mut lines): (Vec<_>, Vec<_>) =
                wanted.into_iter().partition(|key| self.was_taken_out(key, &inherited));
            if !lines.is_empty() {
                lines.extend(self.block.iter().filter(|line| line.starts_with('#')).cloned());
                choice.lines = lines;
            }
            choice.left_out = out;
        }

        for key in &choice.left_out {
            let message = format!(
                "the SSH key {} is left out, because someone took it out of {}'s authorized_keys or \
                 commented it out; set ssh.mode = \"sync\" to have it there",
                label(key),
                settings.user
            );
            plan.report(Severity::Notice, message);
        }
        choice
    }

    /// cloud-init gives the metadata's keys to root, and to one other user, who then has a file.
    fn was_taken_out(&self, key: &str, present: &[&str]) -> bool {
        let Self { instance, observed, .. } = *self;
        let ran_here = observed
            .cloud_init_ran_on
            .as_ref()
            .is_some_and(|id| id.eq_ignore_ascii_case(&instance.id));
        let listed: Vec<&str> = instance.ssh_keys.iter().map(SshKey::as_str).collect();
        let was_given =
            ran_here && (observed.exists || self.settings.user == "root") && holds(&listed, key);
        let texts =
            [String::from_utf8_lossy(&observed.file).into_owned(), observed.other_files.join("\n")];
        let is_remembered = holds(&self.record.left_out, key);
        !holds(present, key) && (was_given || is_remembered || holds(&texts, key))
    }

    fn report_stale(&self, keys: &[&str], severity: Severity, plan: &mut Plan) {
        let message = format!(
            "this server has no SSH keys of its own, but the agent's block in {}'s authorized_keys \
             still lets in {}, as a cloned disk does its original's; add a key of yours outside the \
             block, then delete the block",
            self.settings.user,
            crate::text::join(keys.iter().map(|key| label(key)), ", ")
        );
        plan.report(severity, message);
    }
}

/// cloud-init's `disable_root` leaves keys that only print a message.
fn gives_a_shell(line: &str) -> bool {
    let words: Vec<&str> = line.trim_start_matches('\u{feff}').split_ascii_whitespace().collect();
    !line.contains("command=")
        && words.windows(2).any(|pair| SshKey::parse(&pair.join(" ")).is_ok())
}
