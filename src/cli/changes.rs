//! Printing a plan, whether made or only proposed.

use serde_json::{Value, json};

use super::output::{self, TextOrJson};
use crate::error::{Exit, Result};
use crate::plan::{Action, Plan, Severity};

/// A closed pipe does not hide the command's own outcome.
pub fn print(plan: &Plan, format: TextOrJson) -> Result<()> {
    let text = match format {
        TextOrJson::Json => format!("{:#}\n", to_json(plan)),
        TextOrJson::Text => to_text(plan, output::may_colour()),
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

fn to_text(plan: &Plan, coloured: bool) -> String {
    let line = |change: &crate::plan::Change| match (coloured, change.action()) {
        (false, _) => format!("{change}\n"),
        (true, Action::Add) => format!("\x1b[32m{change}\x1b[0m\n"),
        (true, Action::Remove) => format!("\x1b[31m{change}\x1b[0m\n"),
        (true, Action::Set) => format!("\x1b[33m{change}\x1b[0m\n"),
    };
    plan.changes.iter().map(line).collect()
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
