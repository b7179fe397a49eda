//! The status as one screen.

use std::time::Duration;

use serde_json::Value;

use crate::engine::boot;
use crate::facts::{bare, items};
use crate::plan::Plan;

use crate::text::{join, printable};

pub fn to_text(status: &Value, plan: &Plan) -> String {
    let word = |value: &Value| if value.is_null() { "-".to_owned() } else { bare(value) };
    let [version, provider, id, hostname, location, source] =
        ["version", "provider", "instance_id", "hostname", "location", "source"]
            .map(|key| word(&status[key]));
    let answers =
        if status["source_answers"] == true { "answers" } else { "gives no usable answer" };
    let last_fetch =
        status["last_fetch_seconds_ago"].as_u64().map_or("none stored".to_owned(), |age| {
            format!("{} ago", humantime::format_duration(Duration::from_secs(age)))
        });
    let watch = status["watch_pid"]
        .as_i64()
        .map_or("not running".to_owned(), |pid| format!("running (pid {pid})"));
    let mut lines = vec![
        format!("server      {hostname} ({provider} {id}, {location})"),
        format!("metadata    {source} {answers}"),
        format!("last fetch  {last_fetch}"),
        format!("watch       {watch}"),
        format!("agent       {version}"),
    ];
    lines.extend(boot::status::to_lines(&status["first_boot"]));
    for nic in items(&status["interfaces"]) {
        let [name, mac, network, state, mtu] =
            ["name", "mac_address", "network", "state", "mtu"].map(|key| word(&nic[key]));
        lines.extend([String::new(), format!("{name}  {mac}  {network}  {state}, mtu {mtu}")]);
        for address in items(&nic["wanted"]) {
            let found = if address["found"] == true { "ok" } else { "missing" };
            lines.push(format!(
                "  {found:8} {} ({})",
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
        lines.extend(plan.changes.iter().map(|change| format!("  {change}")));
    } else if !plan.differs() && !plan.has_fault() {
        lines.push("The server matches its metadata.".to_owned());
    }
    lines.extend(
        plan.problems
            .iter()
            .map(|problem| format!("{}: {}", problem.severity.name(), problem.message)),
    );
    lines.iter().map(|line| printable(line) + "\n").collect()
}
