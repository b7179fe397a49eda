//! Running `bootcmd` or `runcmd` as one script, and taking it up where it was cut off.

use std::fs;
use std::path::Path;
use std::process::ExitStatus;

use super::Run;
use super::status::INSIDE_VARIABLE;
use crate::host::boot::{cause, commands, tools};
use crate::host::files;
use crate::plan::boot::Task;
use crate::plan::boot::commands::{Whole, may_reboot, shown, wholes};
use crate::plan::boot::progress::{List, Options, Record};
use crate::store::first_boot::{self, FailedCommand};
use crate::user_data::config::Command;
use crate::waiting;

pub const CUT_OFF: &str = "was cut off, and is not run again";
/// In place of the notes, once the shell has ended by itself.
const ENDED: &[u8] = b"ended";

/// Runs a script of the user's. If the machine is going down afterwards, nothing more is begun.
pub fn execute(run: &mut Run, body: &[u8]) -> Result<ExitStatus, String> {
    let path = first_boot::script_path();
    let variables = [("INSTANCE_ID", run.instance.id.as_str()), (INSIDE_VARIABLE, "1")];
    let _wait = waiting::on(with_output("a command of the user data"));
    let log = first_boot::open_output().map_err(cause)?;
    let status =
        commands::run_script(&path, body, &variables, &log).map_err(|error| {
            match error.kind() {
                std::io::ErrorKind::NotFound => {
                    "its first line names a program that is not here".into()
                }
                _ => cause(error),
            }
        })?;
    if !run.task().recurs() {
        commands::sync_beside(&path);
    }
    if status.code().is_none() || may_reboot(&String::from_utf8_lossy(body)) {
        run.is_stopping = commands::is_going_down();
    }
    Ok(status)
}

pub fn with_output(what: &str) -> String {
    format!("{what}; its output is in {}", first_boot::output_path().display())
}

pub fn run_list(run: &mut Run, key: &str, items: &[Command]) {
    let Some(path) = first_boot::progress_path(run.task()).filter(|_| !items.is_empty()) else {
        return;
    };
    let what =
        format!("run {key} ({} item{})", items.len(), if items.len() == 1 { "" } else { "s" });
    if run.dry_run {
        return run.tell(&what);
    }
    let commands = wholes(items, &commands::parses);
    let mut session = Session { run, key, list: List::new(&commands), path: &path };
    if let Err(cause) = session.go_on(&what) {
        run.fail(format!("cannot {what}: {cause}"));
    }
}

struct Session<'a, 'b> {
    run: &'a mut Run<'b>,
    key: &'a str,
    list: List<'a>,
    path: &'a Path,
}

impl Session<'_, '_> {
    fn go_on(&mut self, what: &str) -> Result<(), String> {
        let header = self.list.header();
        let stored = crate::host::boot::read_to_edit(&self.path.to_string_lossy())?;
        let notes = match stored.strip_prefix(header.as_bytes()) {
            _ if stored.starts_with(ENDED) => return Ok(()),
            _ if stored.is_empty() => &[],
            Some(notes) => notes,
            None => return Err("it has changed since it was cut off; run the rest yourself".into()),
        };
        let (earlier, length) = self.list.records(notes);
        let resumed = furthest(&earlier);
        self.report_passed(&earlier);
        if let Some(record) = resumed
            && !self.may_resume(record)?
        {
            return self.end();
        }
        // The journal first: the next run will not come to the same findings again.
        self.run.tell(&if resumed.is_some() {
            format!("{what}, from where it was cut off")
        } else {
            what.to_owned()
        });
        self.run.store();
        self.write(&[header.as_bytes(), &notes[..length]].concat())?;

        let options = Options {
            progress_path: &self.path.to_string_lossy(),
            syncs: self.run.task() == Task::Scripts,
            agent_pid: std::process::id(),
        };
        let status = execute(self.run, self.list.script(resumed, &options).as_bytes())?;
        let stored = fs::read(self.path).unwrap_or_default();
        let records = self.list.records(stored.get(header.len() + length..).unwrap_or_default()).0;
        self.report_passed(&records);
        let last = records.last();
        let is_paused = last.is_some_and(|last| !last.has_begun);
        self.run.is_stopping |= is_paused;
        if is_paused || self.run.is_stopping && status.code().is_none() {
            return Ok(());
        }
        let last =
            last.ok_or_else(|| with_output(&format!("the shell {}", tools::ending(status))))?;
        if !status.success() {
            let rest =
                if last.next() < self.list.commands.len() { ", which ended the list" } else { "" };
            self.report(last.index, &with_output(&(tools::ending(status) + rest)), true);
        }
        self.end()
    }

    /// Reports the command that was cut off. The rest would do harm in another folder, or after a
    /// failure that was meant to end the list.
    fn may_resume(&mut self, record: &Record) -> Result<bool, String> {
        let is_last = record.next() >= self.list.commands.len();
        if record.has_begun && !may_reboot(&self.list.commands[record.index].text) {
            let ends_list = record.stops_on_error && !is_last;
            let rest = if ends_list { "; under `set -e`, that ends the list" } else { "" };
            self.report(record.index, &format!("{CUT_OFF}{rest}"), true);
            if ends_list {
                return Ok(false);
            }
        }
        if !is_last && !Path::new(&record.folder).is_dir() {
            return Err("the folder that it was in has gone; run the rest yourself".to_owned());
        }
        Ok(!is_last)
    }

    /// As in cloud-init, only the last status fails the list.
    fn report_passed(&mut self, records: &[Record]) {
        for record in records.iter().filter(|record| record.status != 0 && record.index > 0) {
            let what = with_output(&format!("exited with {}, and the list went on", record.status));
            self.report(record.index - 1, &what, false);
        }
    }

    fn report(&mut self, index: usize, what: &str, is_failure: bool) {
        let Whole { line, text } = &self.list.commands[index];
        let message = format!("line {line}: command {} of {} {what}", index + 1, self.key);
        first_boot::add_failed_command(FailedCommand {
            message: message.clone(),
            command: shown(text),
        });
        if is_failure { self.run.fail(message) } else { self.run.warn(message) }
    }

    fn end(&mut self) -> Result<(), String> {
        self.run.store();
        self.write(ENDED)
    }

    fn write(&self, notes: &[u8]) -> Result<(), String> {
        files::replace_with_mode(self.path, notes, 0o600).map_err(cause)
    }
}

/// A shell that outlived its agent may have written last, but not furthest.
fn furthest(records: &[Record]) -> Option<&Record> {
    records.iter().max_by_key(|record| (record.next(), record.index))
}
