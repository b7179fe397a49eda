//! The commands step: `bootcmd`, scripts and `runcmd`, `final_message` and `power_state`.

use std::time::{Duration, Instant, SystemTime};

use super::Run;
use super::shell::{self, CUT_OFF, with_output};
use crate::host::boot::tools;
use crate::host::clock;
use crate::plan::boot::Task;
use crate::plan::boot::commands::{filled_in, may_reboot};
use crate::user_data::config::PowerMode;
use crate::user_data::{Frequency, Script};
use crate::{store, waiting};

const RUNCMD: &str = "runcmd";
const NETWORK_PATIENCE: Duration = Duration::from_secs(10);

pub fn bootcmd(run: &mut Run) {
    let items = &run.user_data.config.commands.bootcmd;
    if !items.is_empty() && !run.dry_run {
        await_network();
    }
    shell::run_list(run, "bootcmd", items);
}

/// The daemon starts beside the early stage, and without DHCP it is what brings the network up.
fn await_network() {
    let is_starting = || {
        let state = tools::command("systemctl", &["is-active", "metadata-agent.service"]).output();
        state.is_ok_and(|output| output.stdout.starts_with(b"activating"))
    };
    let (deadline, _wait) = (Instant::now() + NETWORK_PATIENCE, waiting::on("the network"));
    while tools::has_systemd()
        && store::facts::age().is_none()
        && is_starting()
        && Instant::now() < deadline
    {
        waiting::sleep(Duration::from_millis(50));
    }
}

pub fn scripts(run: &mut Run) {
    let data = run.user_data;
    let of_kind = |kind| data.scripts.iter().filter(move |script| script.frequency == kind);
    // `None` stands for `runcmd`.
    let turns: Vec<Option<&Script>> = match run.task() {
        Task::OnceScripts => of_kind(Frequency::PerOnce).map(Some).collect(),
        Task::BootScripts => of_kind(Frequency::PerBoot).map(Some).collect(),
        _ => {
            let before = of_kind(Frequency::User).filter(|script| script.name.as_str() < RUNCMD);
            let after = of_kind(Frequency::User).filter(|script| script.name.as_str() >= RUNCMD);
            let before = of_kind(Frequency::PerInstance).chain(before).map(Some);
            before.chain([None]).chain(after.map(Some)).collect()
        }
    };
    for turn in turns {
        match turn {
            _ if run.is_stopping => return,
            Some(script) => run_script(run, script),
            None => shell::run_list(run, RUNCMD, &data.config.commands.runcmd),
        }
    }
}

fn run_script(run: &mut Run, script: &Script) {
    let (name, body) = (&script.name, script.body.expose());
    let (begun, ended) = (format!("begun {name}"), format!("ended {name}"));
    if run.has_mark(&begun) {
        if !run.has_mark(&ended) && !may_reboot(&String::from_utf8_lossy(body)) {
            run.fail(with_output(&format!("the script {name} {CUT_OFF}")));
        }
        return;
    }
    if script.frequency == Frequency::PerOnce {
        if run.journal.once_scripts.contains(name) {
            return;
        }
        run.journal.once_scripts.push(name.clone());
    }
    if !run.mark(&begun) {
        return;
    }
    run.tell(&format!("run the script {name}"));
    if run.dry_run {
        return;
    }
    match shell::execute(run, body) {
        Ok(status) if status.code().is_none() && run.is_stopping => return,
        Ok(status) if status.success() => {}
        Ok(status) => {
            run.fail(with_output(&format!("the script {name} {}", tools::ending(status))))
        }
        Err(cause) => run.fail(format!("cannot run the script {name}: {cause}")),
    }
    run.note(&ended);
    run.store();
}

pub fn final_message(run: &mut Run) {
    let Some(message) = &run.user_data.config.commands.final_message else { return };
    let values = [
        (
            "uptime",
            format!("{}.{:02}", clock::uptime().as_secs(), clock::uptime().subsec_millis() / 10),
        ),
        ("timestamp", humantime::format_rfc3339_seconds(SystemTime::now()).to_string()),
        ("version", env!("CARGO_PKG_VERSION").to_owned()),
        ("datasource", run.instance.provider.to_owned()),
    ];
    filled_in(message, &values).lines().for_each(|line| run.tell(line));
}

/// Also after failures, as in cloud-init.
pub fn power_state(run: &mut Run) {
    let Some(wanted) = &run.user_data.config.commands.power_state else { return };
    if run.has_mark("begun") {
        return run.warn(format!("`power_state` {CUT_OFF}"));
    }
    if !run.mark("begun") {
        return;
    }
    if let Some(condition) = wanted.condition.as_ref().filter(|_| !run.dry_run) {
        match shell::execute(run, condition.text.expose().as_bytes()) {
            Ok(status) if status.success() => {}
            Ok(_) => {
                return run.tell("leave the power as it is, since the condition does not hold");
            }
            Err(cause) => return run.fail(format!("cannot test `power_state.condition`: {cause}")),
        }
    }
    let (verb, option) = match wanted.mode {
        PowerMode::Reboot => ("reboot", "-r"),
        PowerMode::Poweroff => ("power off", "-P"),
        PowerMode::Halt => ("halt", "-H"),
    };
    let (when, what) = match wanted.delay_minutes {
        0 => ("now".to_owned(), verb.to_owned()),
        minutes => (format!("+{minutes}"), format!("{verb} in {minutes} min")),
    };
    let arguments = Vec::from_iter([option, &when].into_iter().chain(wanted.message.as_deref()));
    run.perform(&what, &mut || tools::run("shutdown", &arguments).map(drop));
}
