//! Running the due tasks one after the other, and keeping the journal of them.

use super::{Run, access, commands, disk, files, identity, packages, system, users, volumes};
use crate::plan::boot::Task;
use crate::plan::boot::journal::Entry;
use crate::store::first_boot::{self, Report};
use crate::user_data::Area;

pub fn run(run: &mut Run, due: &[Task], report: &mut Report) {
    if !run.journal.has_ended() {
        report_input(run);
    }
    for &task in due {
        let unfinished = run.journal.entry(task).filter(|entry| !entry.is_done);
        run.entry = unfinished.cloned().unwrap_or(Entry::due(task));
        report.task = Some(task);
        store_report(run, report);
        let user_data = run.user_data;
        for failure in user_data.failures.iter().filter(|it| Some(it.area) == task.area()) {
            run.fail(failure.to_string());
        }
        dispatch(run);
        run.entry.is_done = !run.is_stopping;
        run.file_entry();
        if run.is_stopping {
            log::info!("the machine is going down, and the next boot does the rest");
            break;
        }
        if task.recurs() && !report.done.contains(&task) {
            report.done.push(task);
            store_report(run, report);
        }
        // A task that changed nothing may as well come again, which saves a sync to disk.
        let has_notes = first_boot::progress_path(task).is_some_and(|path| path.exists());
        if (std::mem::take(&mut run.has_changed) || has_notes) && run.store() && !run.dry_run {
            first_boot::forget_progress(task);
        }
    }
    run.store();
}

fn store_report(run: &mut Run, report: &Report) {
    if !run.dry_run
        && let Err(message) = first_boot::store_report(report)
    {
        run.fail(message);
    }
}

fn dispatch(run: &mut Run) {
    match run.task() {
        Task::Identity => identity::run(run),
        Task::Disk => disk::run(run),
        Task::Volumes => volumes::run(run),
        Task::Files | Task::UsersFiles | Task::SshdFiles | Task::DeferredFiles => files::run(run),
        Task::System => system::early(run),
        Task::LateSystem => system::late(run),
        Task::Users => users::accounts(run),
        Task::Logins => users::logins(run),
        Task::LateUsers => users::late(run),
        Task::Access => access::run(run),
        Task::Packages => packages::run(run),
        Task::Bootcmd => commands::bootcmd(run),
        Task::OnceScripts | Task::BootScripts | Task::Scripts => commands::scripts(run),
        Task::FinalMessage => commands::final_message(run),
        Task::PowerState => commands::power_state(run),
    }
}

/// Names what is wrong with the user data as a whole, and what is not carried out.
fn report_input(run: &mut Run) {
    let data = run.user_data;
    let is_failure =
        |line, message: &str| data.failures.iter().any(|it| it.line == line && it.cause == message);
    for problem in data.problems.iter().filter(|it| !is_failure(it.line, &it.message)) {
        log::warn!("user data, {problem}");
    }
    let unreadable = data.failures.iter().filter(|failure| failure.area == Area::Input);
    run.journal.unreadable = unreadable.map(|failure| format!("user data, {failure}")).collect();
    for message in &run.journal.unreadable {
        crate::logging::write(log::Level::Error, message);
        run.log(&format!("error: {message}"));
    }
    run.has_failed |= !run.journal.unreadable.is_empty();
    run.journal.not_carried_out = [&data.unsupported[..], &data.unknown].concat();
    if !run.journal.not_carried_out.is_empty() {
        let line = format!("not carried out: {}", run.journal.not_carried_out.join(", "));
        log::warn!("{line}");
        run.log(&format!("warning: {line}"));
    }
}
