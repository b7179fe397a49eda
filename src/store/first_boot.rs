//! The first boot's journal, what has happened since this boot, and the commands' output.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::lock::Lock;
use super::{BOOT_COMMANDS, BOOT_FINISHED, BOOT_JOURNAL, BOOT_LOCK, BOOT_OUTPUT, BOOT_PROGRESS};
use super::{BOOT_REPORT, BOOT_SCRIPT, BOOTCMD_PROGRESS, Unusable};
use crate::host::process::Identity;
use crate::host::{clock, files};
use crate::plan::boot::Task;
use crate::plan::boot::journal::{Journal, judge};

/// Of whoever writes any of these files.
pub const LOCK: Lock = Lock(BOOT_LOCK);

/// What `agent boot` has done since the machine started.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// The run that is at work, or that was killed.
    pub process: Option<Identity>,
    pub task: Option<Task>,
    /// The recurring tasks that have had their turn.
    pub done: Vec<Task>,
    /// Another run is to follow: the late stage, or the one after a reboot.
    pub goes_on: bool,
    /// Why the last run could not do its tasks.
    pub error: Option<String>,
}

/// Kept apart from the journal, since only root may see a command.
#[derive(Serialize, Deserialize)]
pub struct FailedCommand {
    /// The journal's message about it.
    pub message: String,
    pub command: String,
}

pub fn load() -> Result<Option<Journal>, Unusable> {
    BOOT_JOURNAL.load_versioned()
}

/// As [`load`], but a damaged journal counts as none, and is set aside if `may_write`.
pub fn load_or_discard(may_write: bool) -> Result<Option<Journal>, String> {
    match load() {
        Ok(journal) => Ok(journal),
        Err(Unusable::Untouchable(message)) => Err(message),
        Err(Unusable::Damaged) => {
            let aside = may_write.then(|| BOOT_JOURNAL.set_aside().ok()).flatten();
            let fate = aside.map_or("ignored".to_owned(), |at| format!("kept as {at}"));
            log::warn!("{BOOT_JOURNAL} is damaged and is {fate}; it proves no instance new");
            Ok(None)
        }
    }
}

pub fn store(journal: &Journal) -> Result<(), String> {
    BOOT_JOURNAL.store_versioned(journal).map_err(|error| BOOT_JOURNAL.cannot_write(&error))
}

/// Makes the next instance that boots from this disk a new one, and removes what this one left.
pub fn mark_as_image() -> Result<(), String> {
    let once_scripts = load().ok().flatten().unwrap_or_default().once_scripts;
    forget_instance();
    BOOT_REPORT.remove().ok();
    set_finished(false);
    // The stand-in for cloud-init's log is a link to it, so it is emptied and stays.
    open_output()
        .and_then(|log| log.set_len(0))
        .map_err(|error| BOOT_OUTPUT.cannot_write(&error))?;
    store(&Journal { is_image: true, once_scripts, ..Journal::default() })
}

/// Removes the private files of another instance's first boot.
pub fn forget_instance() {
    for file in [BOOT_COMMANDS, BOOTCMD_PROGRESS, BOOT_PROGRESS, BOOT_SCRIPT] {
        file.remove().ok();
    }
}

fn of_instance(id: &str) -> Option<Journal> {
    let journal = load().ok()??;
    (!journal.is_image && journal.instance_id.eq_ignore_ascii_case(id)).then_some(journal)
}

/// The name that this instance's user data chose or preserved.
pub fn chosen_hostname(instance_id: &str) -> Option<String> {
    of_instance(instance_id)?.hostname
}

/// Whether another process is doing this instance's first boot, and has yet to settle the name.
/// Until then `preserve_hostname` may still ask for the old one.
pub fn is_about_to_name(instance_id: &str) -> bool {
    let process = load_report().and_then(|report| report.process);
    let is_due = |journal: Journal| {
        let verdict = judge(Some(&journal), instance_id, None);
        Journal::open(Some(journal), instance_id, verdict).is_due(Task::System, &[])
    };
    process.is_some_and(|process| process != Identity::own() && process.is_running())
        && load().ok().flatten().is_some_and(is_due)
}

/// Whether this instance's user data has barred root's keys, so that none may be added.
pub fn root_is_shut_out(instance_id: &str) -> bool {
    of_instance(instance_id).is_some_and(|journal| journal.root_is_shut_out)
}

pub fn load_report() -> Option<Report> {
    BOOT_REPORT.load()
}

pub fn store_report(report: &Report) -> Result<(), String> {
    BOOT_REPORT.store(report).map_err(|error| BOOT_REPORT.cannot_write(&error))
}

/// Scripts written for cloud-init wait for this file, which `image prepare` links into its place.
pub fn set_finished(is_finished: bool) {
    let (uptime, version) = (clock::uptime().as_secs(), env!("CARGO_PKG_VERSION"));
    let now = humantime::format_rfc3339_seconds(std::time::SystemTime::now());
    let outcome = match is_finished {
        true => BOOT_FINISHED.write(format!("{uptime} - {now} - v. {version}\n").as_bytes()),
        false => BOOT_FINISHED.remove(),
    };
    if let Err(error) = outcome {
        log::warn!("{}", BOOT_FINISHED.cannot_write(&error));
    }
}

/// Empty for any user but root.
pub fn failed_commands() -> Vec<FailedCommand> {
    BOOT_COMMANDS.load_copy().unwrap_or_default()
}

pub fn add_failed_command(failed: FailedCommand) {
    let mut all = failed_commands();
    all.retain(|old| old.message != failed.message);
    all.push(failed);
    BOOT_COMMANDS.store_copy(&all);
}

/// Where the shell that runs the task's list of commands notes how far it has come. `bootcmd`
/// starts afresh at every boot, and `runcmd` does not.
pub fn progress_path(task: Task) -> Option<PathBuf> {
    match task {
        Task::Bootcmd => Some(BOOTCMD_PROGRESS.path()),
        Task::Scripts => Some(BOOT_PROGRESS.path()),
        _ => None,
    }
}

pub fn forget_progress(task: Task) {
    progress_path(task).map(files::remove);
}

/// Holds a script while it runs. /run would do but for `noexec`.
pub fn script_path() -> PathBuf {
    BOOT_SCRIPT.path()
}

pub fn forget_script() {
    BOOT_SCRIPT.remove().ok();
}

pub fn output_path() -> PathBuf {
    BOOT_OUTPUT.path()
}

/// For appending. Commands print secrets, so only root may read it.
pub fn open_output() -> io::Result<fs::File> {
    let open =
        || fs::File::options().append(true).create(true).mode(BOOT_OUTPUT.mode).open(output_path());
    match open() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            files::create_folder(BOOT_OUTPUT.folder).and_then(|()| open())
        }
        result => result,
    }
}
