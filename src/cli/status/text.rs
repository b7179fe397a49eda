//! The status as one screen.

use std::time::Duration;

use serde_json::Value;

use crate::cli::{changes, output};
use crate::engine::boot;
use crate::facts::{bare, items};
use crate::plan::{Plan, Severity};
use crate::text::colour::Colour::{Green, Red, Yellow};
use crate::text::{join, printable};

pub fn to_text(status: &Value, plan: &Plan) -> String {
    let brush = output::brush();
    let word =
        |value: &Value| if value.is_null() { "-".to_owned() } else { printable(&bare(value)) };
    let [version, provider, id, hostname, location, source] =
        ["version", "provider", "instance_id", "hostname", "location", "source"]
            .map(|key| word(&status[key]));
    let answers = if status["source_answers"] == true {
        brush.paint(Green, "answers")
    } else {
        brush.paint(Red, "gives no usable answer")
    };
    let last_fetch =
        status["last_fetch_seconds_ago"].as_u64().map_or("none stored".to_owned(), |age| {
            format!("{} ago", humantime::format_duration(Duration::from_secs(age)))
        });
    let watch = status["watch_pid"]
        .as_i64()
        .map_or(brush.paint(Yellow, "not running"), |pid| format!("running (pid {pid})"));
    let mut lines = vec![
        format!("server      {hostname} ({provider} {id}, {location})"),
        format!("metadata    {source} {answers}"),
        format!("last fetch  {last_fetch}"),
        format!("watch       {watch}"),
        format!("agent       {version}"),
    ];
    lines.extend(boot::status::to_lines(&status["first_boot"]).iter().map(|line| printable(line)));
    for nic in items(&status["interfaces"]) {
        let [name, mac, network, state, mtu] =
            ["name", "mac_address", "network", "state", "mtu"].map(|key| word(&nic[key]));
        let state =
            if ["down", "missing"].contains(&&*state) { brush.paint(Red, &state) } else { state };
        lines.extend([String::new(), format!("{name}  {mac}  {network}  {state}, mtu {mtu}")]);
        for address in items(&nic["wanted"]) {
            let found = if address["found"] == true {
                brush.paint(Green, "ok      ")
            } else {
                brush.paint(Red, "missing ")
            };
            lines.push(format!(
                "  {found} {} ({})",
                word(&address["address"]),
                word(&address["kind"])
            ));
        }
        if !items(&nic["others"]).is_empty() {
            lines.push(format!(
                "  {:8} {}",
                "also",
                join(items(&nic["others"]).iter().map(bare), " ")
            ));
        }
    }
    lines.push(String::new());
    if !plan.changes.is_empty() {
        lines.push("To do (run `agent apply`):".to_owned());
        lines.extend(changes::lines(plan).map(|change| format!("  {change}")));
    } else if !plan.differs() && !plan.has_fault() {
        lines.push(brush.paint(Green, "The server matches its metadata."));
    }
    for problem in &plan.problems {
        let label = format!("{}:", problem.severity.name());
        let label = match problem.severity {
            Severity::Notice => label,
            Severity::Warning => brush.paint(Yellow, &label),
            Severity::Fault | Severity::Failure => brush.paint(Red, &label),
        };
        lines.push(format!("{label} {}", printable(&problem.message)));
    }
    lines.join("\n") + "\n"
}
