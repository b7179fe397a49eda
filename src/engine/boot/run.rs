//! What a task works with. It observes, plans, and hands each change to [`Run::perform`].

use std::io::Write;
use std::time::{Duration, Instant};

use crate::config::Settings;
use crate::fetch::Fetched;
use crate::instance::Instance;
use crate::plan::boot::Task;
use crate::plan::boot::journal::{Entry, Journal};
use crate::plan::{Problem, Severity};
use crate::store::{first_boot, lock};
use crate::text::printable;
use crate::user_data::UserData;

const HOST_LOCK_PATIENCE: Duration = Duration::from_secs(10);

pub struct Run<'a> {
    pub settings: &'a Settings,
    /// Has only the provider's name where no metadata could be had.
    pub instance: &'a Instance,
    pub user_data: &'a UserData,
    pub dry_run: bool,
    pub force: bool,
    pub journal: Journal,
    /// The machine is going down, so the rest is for the next boot.
    pub is_stopping: bool,
    pub(super) fetched: Option<&'a Fetched>,
    pub(super) has_failed: bool,
    pub(super) has_changed: bool,
    /// The task at work. It joins the journal whenever that is stored.
    pub(super) entry: Entry,
    pub(super) show: &'a dyn Fn(&str),
}

impl Run<'_> {
    pub fn task(&self) -> Task {
        self.entry.task
    }

    /// Makes one change, or in a dry run only shows it. `what` is an order such as "add the user
    /// deploy". A failure is recorded and stops nothing. Returns whether it was, or would be, made.
    pub fn perform(&mut self, what: &str, change: &mut dyn FnMut() -> Result<(), String>) -> bool {
        let outcome = if self.dry_run { Ok(()) } else { change() };
        match &outcome {
            Ok(()) => self.tell(what),
            Err(cause) => self.fail(format!("cannot {what}: {cause}")),
        }
        outcome.is_ok()
    }

    /// Shows a change that the task makes by itself.
    pub fn tell(&mut self, what: &str) {
        self.has_changed = true;
        let line = printable(&format!("{}: {what}", self.task().step().name()));
        (self.show)(&line);
        self.log(&line);
    }

    /// One item has failed, and the run will exit with 1.
    pub fn fail(&mut self, message: String) {
        let line = format!("{}: {message}", self.task().step().name());
        crate::logging::write(log::Level::Error, &line);
        self.log(&format!("error: {line}"));
        (self.has_failed, self.has_changed) = (true, true);
        add_once(&mut self.entry.failures, message);
    }

    /// For the log and `status`.
    pub fn warn(&mut self, message: String) {
        let line = format!("{}: {message}", self.task().step().name());
        log::warn!("{line}");
        self.log(&format!("warning: {line}"));
        add_once(&mut self.entry.warnings, message);
    }

    /// Passes on what a planner has found. A notice goes only to the log.
    pub fn report(&mut self, problems: Vec<Problem>) {
        for Problem { severity, message } in problems {
            match severity {
                Severity::Failure => self.fail(message),
                Severity::Warning | Severity::Fault => self.warn(message),
                Severity::Notice => log::info!("note: {}: {message}", self.task().step().name()),
            }
        }
    }

    /// Whether this task set the mark, now or before it was cut off.
    pub fn has_mark(&self, mark: &str) -> bool {
        self.entry.marks.iter().any(|known| known == mark)
    }

    /// Whether an earlier task set the mark.
    pub fn finds_mark(&self, task: Task, mark: &str) -> bool {
        self.journal.entry(task).is_some_and(|entry| entry.marks.iter().any(|known| known == mark))
    }

    /// Keeps the daemon off the files that both write. One that hangs must not hold up the boot.
    pub fn lock_host(&self) -> Option<lock::Held> {
        (!self.dry_run).then(|| lock::HOST.take(Instant::now() + HOST_LOCK_PATIENCE).ok())?
    }

    /// Sets a mark that reaches the disk with the next one, or when the task ends.
    pub fn note(&mut self, mark: &str) {
        add_once(&mut self.entry.marks, mark.to_owned());
    }

    /// Sets a mark before something that must not happen twice. If it cannot be brought to disk,
    /// that is recorded as a failure, and the thing must be left undone.
    #[must_use]
    pub fn mark(&mut self, mark: &str) -> bool {
        self.note(mark);
        self.store()
    }

    /// Brings the journal to disk.
    pub fn store(&mut self) -> bool {
        self.file_entry();
        let outcome = if self.dry_run { Ok(()) } else { first_boot::store(&self.journal) };
        outcome.map_err(|message| self.fail(message)).is_ok()
    }

    pub(super) fn file_entry(&mut self) {
        let task = self.task();
        if let Some(entry) = self.journal.tasks.iter_mut().find(|entry| entry.task == task) {
            entry.clone_from(&self.entry);
        }
    }

    /// Adds a line of the agent's own to the commands' output.
    pub fn log(&self, line: &str) {
        if !self.dry_run
            && let Ok(mut output) = first_boot::open_output()
        {
            output.write_all(format!("agent: {}\n", printable(line)).as_bytes()).ok();
        }
    }
}

fn add_once(list: &mut Vec<String>, text: String) {
    if !list.contains(&text) {
        list.push(text);
    }
}
