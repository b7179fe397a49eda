//! Printing a plan, whether made or only proposed.

use serde_json::{Value, json};

use super::output::{self, TextOrJson};
use crate::error::{Exit, Result};
use crate::plan::{Action, Plan, Severity};
use crate::text::colour::Colour;

/// A closed pipe does not hide the command's own outcome.
pub fn print(plan: &Plan, format: TextOrJson) -> Result<()> {
    let text = match format {
        TextOrJson::Json => format!("{:#}\n", to_json(plan)),
        TextOrJson::Text => lines(plan).map(|line| line + "\n").collect(),
    };
    let printed = output::print_bytes(text.as_bytes());
    for problem in &plan.problems {
        match problem.severity {
            Severity::Notice => log::info!("note: {}", problem.message),
            Severity::Warning | Severity::Fault => log::warn!("{}", problem.message),
            Severity::Failure => crate::logging::write(log::Level::Error, &problem.message),
        }
    }
    if format == TextOrJson::Text && !plan.differs() {
        log::info!("nothing to do");
    }
    printed.or_else(|error| if error.exit == Exit::Done { Ok(()) } else { Err(error) })
}

pub fn lines(plan: &Plan) -> impl Iterator<Item = String> {
    let brush = output::brush();
    plan.changes.iter().map(move |change| {
        let colour = match change.action() {
            Action::Add => Colour::Green,
            Action::Remove => Colour::Red,
            Action::Set => Colour::Yellow,
        };
        brush.paint(colour, &change.to_string())
    })
}

pub fn to_json(plan: &Plan) -> Value {
    let changes = plan.changes.iter().map(|change| {
        let (step, kind) = change.topic();
        json!({
            "step": step,
            "action": change.action().name(),
            "kind": kind,
            "interface": change.device().map(|device| &device.name),
            "detail": change.detail(),
        })
    });
    let problems = (plan.problems.iter())
        .map(|problem| json!({"severity": problem.severity.name(), "message": problem.message}));
    json!({"changes": Value::from_iter(changes), "problems": Value::from_iter(problems)})
}
