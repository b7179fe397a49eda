//! How the first boot went, for `status` and `boot --wait`.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::engine::Context;
use crate::error::{Error, Result};
use crate::facts::{bare, items};
use crate::plan::boot::Step;
use crate::plan::boot::journal::{Entry, Journal, Verdict, judge};
use crate::store::first_boot::{self, FailedCommand, Report};
use crate::text::join;
use crate::waiting;

/// Set for the user's commands, which would wait for themselves.
pub const INSIDE_VARIABLE: &str = "METADATA_AGENT_FIRST_BOOT";
const LOOK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Pending,
    Running,
    /// The run was killed, or could not get what it needs. Another `agent boot` finishes it.
    Interrupted,
    /// The server was in use already.
    Skipped,
    Done,
    Failed,
}

impl State {
    fn of(journal: Option<&Journal>, report: &Report) -> Self {
        let ended = journal.filter(|journal| journal.has_ended());
        match (&report.process, ended) {
            (Some(process), _) if process.is_running() => Self::Running,
            _ if report.goes_on => Self::Running,
            (_, Some(journal)) if journal.tasks.is_empty() => Self::Skipped,
            (_, Some(journal)) if journal.has_failed() => Self::Failed,
            (_, Some(_)) => Self::Done,
            (None, None) if report.error.is_none() => Self::Pending,
            (_, None) => Self::Interrupted,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Running => "running",
            Self::Interrupted => "interrupted",
            Self::Skipped => "skipped",
            Self::Done => "done",
            Self::Failed => "failed",
        }
    }
}

fn look() -> (State, Option<Journal>, Report) {
    loop {
        let report = first_boot::load_report().unwrap_or_default();
        // A clone's disk holds its original's journal until the first run.
        let is_another = |journal: &Journal| {
            super::firmware_id().is_some_and(|id| judge(Some(journal), &id, None) == Verdict::New)
        };
        let journal = first_boot::load().ok().flatten().filter(|journal| !is_another(journal));
        let state = State::of(journal.as_ref(), &report);
        // A run that began or ended meanwhile would look like one that was killed.
        if first_boot::load_report().unwrap_or_default().process == report.process {
            return (state, journal, report);
        }
    }
}

/// Null where the first boot is off and has never run.
pub fn to_json(context: &Context) -> Value {
    let (state, journal, report) = look();
    let obstacle = super::obstacle(context).filter(|_| state == State::Pending);
    if obstacle.is_some() && !context.settings.boot.enabled {
        return Value::Null;
    }
    let (journal, commands) = (journal.unwrap_or_default(), first_boot::failed_commands());
    let running = report.task.filter(|_| state == State::Running).map(|task| task.step());
    let describe = |step: Step| {
        let entries = Vec::from_iter(journal.tasks.iter().filter(|it| it.task.step() == step));
        let listed = |pick: fn(&Entry) -> &Vec<String>| {
            let messages = entries.iter().flat_map(|entry| pick(entry));
            Vec::from_iter(messages.map(|message| problem(message, &commands)))
        };
        let (failures, warnings) = (listed(|it| &it.failures), listed(|it| &it.warnings));
        let state = match () {
            () if running == Some(step) => State::Running,
            () if entries.is_empty() => return None,
            () if !failures.is_empty() => State::Failed,
            () if entries.iter().all(|entry| entry.is_done) => State::Done,
            () => State::Pending,
        };
        Some(
            json!({"step": step.name(), "state": state.name(), "failures": failures, "warnings": warnings}),
        )
    };
    json!({
        "state": if obstacle.is_some() { State::Skipped } else { state }.name(),
        "reason": obstacle.or_else(|| reason(state, &report)),
        "steps": Value::from_iter(Step::ALL.into_iter().filter_map(describe)),
        "failures": journal.unreadable,
        "not_carried_out": journal.not_carried_out,
        "output": first_boot::output_path().display().to_string(),
    })
}

fn problem(message: &str, commands: &[FailedCommand]) -> Value {
    let command = commands.iter().find(|failed| failed.message == message);
    json!({"message": message, "command": command.map(|failed| &failed.command)})
}

fn reason(state: State, report: &Report) -> Option<String> {
    match state {
        State::Skipped => Some("this server was in use already".to_owned()),
        State::Interrupted => Some(format!(
            "{}; `agent boot` or the next boot does the rest",
            report.error.as_deref().unwrap_or("the run was killed")
        )),
        _ => report.error.clone(),
    }
}

/// The lines for what [`to_json`] gave.
pub fn to_lines(status: &Value) -> Vec<String> {
    if status.is_null() {
        return Vec::new();
    }
    let reason = status["reason"].as_str().map_or(String::new(), |reason| format!(": {reason}"));
    let mut lines = vec![format!("first boot  {}{reason}", bare(&status["state"]))];
    lines.extend(items(&status["failures"]).iter().map(|it| format!("  error: {}", bare(it))));
    for step in items(&status["steps"]) {
        lines.push(format!("  {:9} {}", bare(&step["step"]), bare(&step["state"])));
        for (key, word) in [("failures", "error"), ("warnings", "warning")] {
            for problem in items(&step[key]) {
                lines.push(format!("    {word}: {}", bare(&problem["message"])));
                lines.extend(problem["command"].as_str().map(|text| format!("      $ {text}")));
            }
        }
    }
    let left_out = items(&status["not_carried_out"]);
    if !left_out.is_empty() {
        lines.push(format!("  not carried out: {}", join(left_out.iter().map(bare), ", ")));
    }
    if !items(&status["steps"]).is_empty() {
        lines.push(format!("  output in {}", bare(&status["output"])));
    }
    lines
}

/// Returns when the first boot has ended, and fails if any of it has. Without `--timeout` it has
/// no limit, as the commands have none.
pub fn wait(context: &Context) -> Result<()> {
    if std::env::var_os(INSIDE_VARIABLE).is_some() {
        log::warn!("not waiting, as this command is itself part of the first boot");
        return Ok(());
    }
    let deadline = context.timeout.map(|timeout| context.started + timeout);
    let _wait = waiting::on("the first boot to end");
    loop {
        let (state, _, report) = look();
        match (state, super::obstacle(context)) {
            (State::Pending | State::Running, Some(obstacle)) if report.process.is_none() => {
                log::info!("nothing to wait for: {obstacle}");
                return Ok(());
            }
            (State::Done | State::Skipped, _) => return Ok(()),
            (State::Failed, _) => {
                return Err(Error::failed("the first boot has failed in part; see `agent status`"));
            }
            (State::Interrupted, _) => {
                let reason = reason(state, &report).unwrap_or_default();
                return Err(Error::failed(format!("the first boot is not complete: {reason}")));
            }
            (State::Pending | State::Running, _) => {}
        }
        if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err(Error::no_value(format!(
                "the first boot is still {}; raise --timeout, or see `agent status`",
                state.name()
            )));
        }
        waiting::sleep(LOOK_INTERVAL);
    }
}
