//! The packages step, with apt or dnf.

use std::fs;
use std::io::{Read, Seek, SeekFrom};
use std::time::{Duration, Instant};

use super::Run;
use crate::host::boot::{cause, commands, files, read_text, system, tools};
use crate::plan::boot::packages::{self, APT_OPTIONS, Change, Manager};
use crate::store::first_boot;
use crate::user_data::config::{AptKey, AptSource, Packages};
use crate::waiting;

const BEGUN: &str = "begun";
const REBOOTED: &str = "rebooted";
const APT_CONF: &str = "/etc/apt/apt.conf.d/94cloud-init-config";
/// A new server's own timers often run apt at the same time.
const LOCK_PATIENCE: Duration = Duration::from_secs(600);
const LOCK_INTERVAL: Duration = Duration::from_secs(2);

fn manager() -> Option<Manager> {
    let is_red_hat = system::is_like("fedora") || system::is_like("rhel");
    match (tools::exists("apt-get"), tools::exists("dnf")) {
        (true, has_dnf) if !(has_dnf && is_red_hat) => Some(Manager::Apt),
        (_, has_dnf) => has_dnf.then_some(Manager::Dnf),
    }
}

pub fn run(run: &mut Run) {
    let wanted = &run.user_data.config.packages;
    let idle = Packages { reboot_if_required: wanted.reboot_if_required, ..Packages::default() };
    if *wanted == idle || run.has_mark(REBOOTED) {
        return;
    }
    let Some(manager) = manager() else {
        return run
            .fail("neither apt-get nor dnf is here; install packages by `runcmd`".to_owned());
    };
    let was_cut_off = run.has_mark(BEGUN);
    if !run.mark(BEGUN) {
        return;
    }
    if manager == Manager::Apt {
        configure_apt(run, wanted);
        if was_cut_off {
            run.perform("finish the installation that was cut off", &mut || {
                call("dpkg", &["--force-confold", "--configure", "-a"]).ok();
                call("apt-get", &[&APT_OPTIONS[..], &["--fix-broken", "install"]].concat())
            });
        }
    } else if wanted.apt_conf.is_some()
        || !wanted.apt_sources.is_empty()
        || wanted.install.iter().any(|package| package.apt_only)
    {
        run.warn(
            "what is listed under `apt` is not carried out, as this system has dnf".to_owned(),
        );
    }
    for change in packages::plan(wanted, manager) {
        make(run, &change, manager);
    }
    if run.dry_run || run.is_stopping {
        return;
    }
    commands::sync_beside(&first_boot::script_path());
    let has_installed = wanted.upgrade || !wanted.install.is_empty();
    if wanted.reboot_if_required && has_installed && commands::needs_reboot() && run.mark(REBOOTED)
    {
        run.is_stopping = run
            .perform("reboot, as a package requires", &mut || tools::run("reboot", &[]).map(drop));
    }
}

/// For another step that needs a package.
pub fn install(run: &mut Run, name: &str) -> bool {
    let manager = manager().unwrap_or(Manager::Apt);
    make(run, &Change::Update, manager);
    make(run, &Change::Install(vec![name.to_owned()]), manager)
}

fn make(run: &mut Run, change: &Change, manager: Manager) -> bool {
    if run.is_stopping {
        return false;
    }
    let (program, arguments) = change.command(manager);
    let outcome = if run.dry_run { Ok(()) } else { call(program, &arguments) };
    run.is_stopping = outcome.is_err() && commands::is_going_down();
    match change {
        _ if run.is_stopping => false,
        // One bad name makes the manager refuse them all.
        Change::Install(names) if outcome.is_err() && names.len() > 1 => {
            let singly = names.iter().map(|name| Change::Install(vec![name.clone()]));
            singly.filter(|change| !make(run, change, manager)).count() == 0
        }
        _ => run.perform(&change.describe(), &mut || outcome.clone()),
    }
}

/// The program's words may hold a repository's password, so they go only to the output log.
fn call(program: &str, arguments: &[&str]) -> Result<(), String> {
    let (deadline, path) = (Instant::now() + LOCK_PATIENCE, first_boot::output_path());
    let log = first_boot::open_output().map_err(cause)?;
    let mut lock_wait = None;
    loop {
        let start = log.metadata().map_or(0, |found| found.len());
        let mut command = tools::command(program, arguments);
        command.env("DEBIAN_FRONTEND", "noninteractive");
        let status = commands::run_logged(&mut command, &log)
            .map_err(|error| tools::cannot_start(program, &error))?;
        if status.success() {
            return Ok(());
        }
        let mut said = Vec::new();
        fs::File::open(&path)
            .and_then(|mut it| {
                it.seek(SeekFrom::Start(start)).and_then(|_| it.read_to_end(&mut said))
            })
            .ok();
        let said = String::from_utf8_lossy(&said);
        let is_locked =
            ["E: Could not get lock", "lock was locked by"].iter().any(|it| said.contains(it));
        if !is_locked || Instant::now() > deadline {
            let ending = tools::ending(status);
            return Err(format!("{program} {ending}; its output is in {}", path.display()));
        }
        lock_wait.get_or_insert_with(|| waiting::on("another package manager to end"));
        waiting::sleep(LOCK_INTERVAL);
    }
}

fn configure_apt(run: &mut Run, wanted: &Packages) {
    if let Some(text) = &wanted.apt_conf {
        run.perform(&format!("write {APT_CONF}"), &mut || {
            // apt does nothing at all while one of its files is wrong.
            let mut check = tools::command("apt-config", &["-c", "/dev/stdin", "dump"]);
            if tools::exists("apt-config")
                && tools::capture(&mut check, text.expose().as_bytes()).is_err()
            {
                return Err("apt-config refuses it; correct `apt.conf`".to_owned());
            }
            files::put(APT_CONF, text.expose().as_bytes(), 0o600)
        });
    }
    wanted.apt_sources.iter().for_each(|source| add_source(run, source));
}

/// A source without its key would fail every later update, and so stays out.
fn add_source(run: &mut Run, source: &AptSource) {
    let has_key = source.key.as_ref().is_none_or(|key| {
        run.perform(&packages::describe_key(source, key), &mut || {
            let text = match key {
                AptKey::Armored(text) => text.clone(),
                AptKey::Id { id, server } => fetch_key(id, server)?,
            };
            files::put(&packages::key_path(source), text.as_bytes(), 0o644)
        })
    });
    if has_key && source.source.is_some() {
        let path = format!("/etc/apt/sources.list.d/{}.list", source.name);
        run.perform(&format!("write {path}"), &mut || {
            let release = system::release("VERSION_CODENAME");
            let text = packages::source_list(source, &read_text(&path), &release)?;
            let has_password = text.contains('@');
            files::put(&path, text.as_bytes(), if has_password { 0o600 } else { 0o644 })
        });
    }
}

fn fetch_key(id: &str, server: &str) -> Result<String, String> {
    let home = format!("{}/gnupg", crate::store::RUN);
    std::os::unix::fs::DirBuilderExt::mode(fs::DirBuilder::new().recursive(true), 0o700)
        .create(&home)
        .map_err(cause)?;
    let gpg =
        |words: &[&str]| tools::run("gpg", &[&["--batch", "--homedir", &home], words].concat());
    let key = gpg(&["--keyserver", server, "--recv-keys", id])
        .and_then(|_| gpg(&["--armor", "--export", id]));
    tools::run("gpgconf", &["--homedir", &home, "--kill", "all"]).ok();
    fs::remove_dir_all(&home).ok();
    key.and_then(
        |text| if text.is_empty() { Err("the server has no such key".into()) } else { Ok(text) },
    )
}
