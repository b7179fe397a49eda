//! `write_files`, in four passes: each writes what has become possible since the last.

use super::{Run, access, users};
use crate::host::boot::files::{Owner, Target};
use crate::host::boot::{accounts, checkers, tools};
use crate::plan::boot::files::{self, Checked, Observed, Turn};
use crate::plan::boot::{Task, logins};
use crate::user_data::config::File;

const PASSES: [Task; 4] = [Task::Files, Task::UsersFiles, Task::SshdFiles, Task::DeferredFiles];

pub fn run(run: &mut Run) {
    let config = &run.user_data.config;
    let is_written = |n: &usize| {
        let mark = format!("file {n}");
        let mut earlier = PASSES.into_iter().filter(|pass| *pass < run.task());
        run.has_mark(&mark) || earlier.any(|pass| run.finds_mark(pass, &mark))
    };
    let numbers = Vec::from_iter((0..config.files.len()).filter(|n| !is_written(n)));
    if numbers.is_empty() {
        return;
    }
    let left = Vec::from_iter(numbers.iter().map(|n| &config.files[*n]));
    let accounts = accounts::observe();
    let observed = Observed { accounts: &accounts, has_visudo: tools::exists("visudo") };
    let turns = files::plan(&left, run.task(), &config.accounts.users, &observed);
    let (lock, mut moves_keys) = (run.lock_host(), false);
    for ((n, file), turn) in numbers.into_iter().zip(left).zip(turns) {
        match turn {
            Turn::Now => {
                let owner = files::owner(file, &accounts).map_err(|missing| {
                    format!("{missing} does not exist; add it to `users` or `groups`")
                });
                write_entry(run, n, file, &owner);
                run.note(&format!("file {n}"));
                moves_keys |= files::checked(&file.path) == Some(Checked::Sshd)
                    && logins::sets(
                        &String::from_utf8_lossy(file.content.expose()),
                        "authorizedkeysfile",
                    );
            }
            Turn::Awaits(what) if run.task() == Task::Files => {
                run.warn(format!("line {}: {} waits for {what}", file.line, file.path));
            }
            Turn::Awaits(_) | Turn::Later => {}
        }
    }
    drop(lock);
    if moves_keys && !run.dry_run {
        users::authorize_again(run);
    }
}

fn write_entry(run: &mut Run, n: usize, file: &File, owner: &Result<Owner, String>) {
    let mark = format!("append {n}");
    let was_begun = run.has_mark(&mark);
    if file.append && !run.mark(&mark) {
        return;
    }
    let verb = if file.append { "append to" } else { "write" };
    let mut left_out = Vec::new();
    run.perform(&format!("{verb} {}", file.path), &mut || {
        let owner = owner.clone()?;
        let (target, given) = (Target::open(&file.path, owner)?, file.content.expose());
        let mut content = if file.append { target.read()? } else { Vec::new() };
        if !(was_begun && content.ends_with(given)) {
            content.extend(given);
        }
        match files::checked(&target.path).or(files::checked(&file.path)) {
            Some(Checked::Sudoers) => checkers::check_sudoers(&content)?,
            Some(Checked::Sshd) => left_out = access::vet_sshd_file(&target.path, &mut content)?,
            None => {}
        }
        target.write(&content, file.mode, owner)
    });
    if !left_out.is_empty() {
        run.fail(format!(
            "line {}: {} in {} would leave nobody able to log in, and is commented out; add a user \
             with a key under `users`",
            file.line,
            left_out.join(" with "),
            file.path
        ));
    }
}
