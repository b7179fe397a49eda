//! The first boot: deciding whether it is due, and running its tasks in order.

mod access;
mod commands;
pub mod disk;
mod files;
pub mod identity;
mod mounts;
mod packages;
mod run;
mod sequence;
mod shell;
pub mod status;
mod system;
mod users;
pub mod volumes;

use std::path::Path;
use std::time::{Duration, Instant};

pub use run::Run;

pub use crate::store::settings::load as last_good_settings;

use super::user_data::read_file;
use super::{APPLY_TIMEOUT, Context, Needs, Reader};
use crate::error::{Error, Exit, Result};
use crate::host::boot::cloud_init;
use crate::host::process::Identity;
use crate::host::{dmi, explain};
use crate::instance::Instance;
use crate::plan::boot::journal::{Entry, Journal, Verdict, judge};
use crate::plan::boot::{Step, Task};
use crate::store::first_boot::{self, Report};
use crate::store::lock::Held;
use crate::user_data::{self, UserData};

/// The wait for the metadata where the firmware says that the first boot is over. sshd waits too.
const LATER_BOOT_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Request<'a> {
    /// Naming no step means all of them.
    pub only: &'a [Step],
    /// Only the tasks that sshd waits for.
    pub early: bool,
    pub dry_run: bool,
    pub force: bool,
    pub user_data_file: Option<&'a Path>,
    /// Takes a line for each change.
    pub show: &'a dyn Fn(&str),
}

impl Request<'_> {
    fn tasks(&self) -> Vec<Task> {
        let is_named = |task: &Task| self.only.is_empty() || self.only.contains(&task.step());
        let is_chosen = |task: &Task| is_named(task) && (task.is_early() || !self.early);
        Task::ALL.into_iter().filter(is_chosen).collect()
    }

    fn start<'a>(
        &'a self,
        context: &'a Context,
        instance: &'a Instance,
        user_data: &'a UserData,
    ) -> Run<'a> {
        Run {
            settings: &context.settings,
            instance,
            user_data,
            dry_run: self.dry_run,
            force: self.force,
            journal: Journal::default(),
            is_stopping: false,
            fetched: None,
            has_failed: false,
            has_changed: false,
            entry: Entry::due(Task::Identity),
            show: self.show,
        }
    }
}

/// Why the first boot does nothing on this machine.
pub fn obstacle(context: &Context) -> Option<String> {
    if !context.settings.boot.enabled {
        return Some("the first boot is off; set boot.enabled = true to switch it on".to_owned());
    }
    let evidence = cloud_init::activity()?;
    Some(format!("the first boot is left to cloud-init, which is active here: {evidence}"))
}

pub fn run(context: &Context, request: &Request) -> Result<()> {
    match obstacle(context) {
        None => {}
        Some(obstacle) if request.dry_run && request.force => log::warn!("{obstacle}"),
        Some(obstacle) => {
            log::info!("nothing is run: {obstacle}");
            if !request.dry_run {
                note_clone_as_in_use();
            }
            return Ok(());
        }
    }
    if !request.dry_run && !nix::unistd::geteuid().is_root() {
        return Err(Error::failed("`agent boot` needs root; run it with sudo, or add --dry-run"));
    }
    // Commands and the distribution's tools count on the usual one.
    nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
    // A volume may be attached while the commands run, and they may be waiting for it.
    if request.only == [Step::Volumes] && !request.force {
        return alone(context, request, Task::Volumes, volumes::run);
    }
    let _lock = (!request.dry_run).then(|| lock(context)).transpose()?;
    let mut report = first_boot::load_report().unwrap_or_default();
    if request.dry_run {
        return run_due(context, request, &mut report);
    }
    first_boot::set_finished(false);
    (report.process, report.error, report.goes_on) = (Some(Identity::own()), None, request.early);
    first_boot::store_report(&report).map_err(Error::failed)?;
    let outcome = run_due(context, request, &mut report);
    report.error = outcome.clone().err().map(|error| error.message).filter(|m| !m.is_empty());
    (report.process, report.task) = (None, None);
    let has_ended = first_boot::load().is_ok_and(|found| found.is_some_and(|it| it.has_ended()));
    first_boot::set_finished(has_ended && !report.goes_on);
    first_boot::store_report(&report).map_err(Error::failed).and(outcome)
}

fn run_due(context: &Context, request: &Request, report: &mut Report) -> Result<()> {
    let stored = first_boot::load_or_discard(!request.dry_run).map_err(Error::failed)?;
    let given = request.user_data_file.map(read_file).transpose()?;
    let is_over = stored.as_ref().is_some_and(|journal| {
        journal.has_ended()
            && firmware_id().is_some_and(|id| judge(Some(journal), &id, None) == Verdict::Known)
    });
    let timeout = if is_over && !request.force { LATER_BOOT_TIMEOUT } else { APPLY_TIMEOUT };
    let deadline = || Instant::now() + context.timeout(timeout);
    let without_metadata = |error: Error| {
        if request.tasks().contains(&Task::Identity) {
            alone(context, request, Task::Identity, identity::make_missing_keys).ok();
        }
        error
    };
    let mut reader = Reader::new(context.source().map_err(without_metadata)?, !request.dry_run);
    let fetched = reader.fetch(Needs::Everything, deadline()).map_err(without_metadata)?;
    let instance = &fetched.instance;

    let journal = open_journal(stored, &instance.id, request, report)?;
    let mut due = request.tasks();
    due.retain(|task| journal.is_due(*task, &report.done));
    if request.tasks().contains(&Task::Identity) && !due.contains(&Task::Identity) {
        alone(context, request, Task::Identity, identity::make_missing_keys).ok();
    }
    if journal.entry(Task::Volumes).is_none() && request.tasks().contains(&Task::Volumes) {
        alone(context, request, Task::Volumes, volumes::run)?;
    }
    if due.is_empty() {
        return Ok(());
    }

    let bytes = match (given, &journal.user_data_file) {
        (Some(bytes), _) => bytes,
        // Once all is done the file may go, and only what recurs goes with it.
        (None, Some(file)) if journal.has_ended() => read_again(file).unwrap_or_default(),
        (None, Some(file)) => read_again(file)?,
        (None, None) => reader.user_data(deadline()).map_err(without_metadata)?,
    };
    let user_data = user_data::read(&bytes);
    let start = request.start(context, &fetched.instance, &user_data);
    let mut run = Run { journal, fetched: Some(&fetched), ..start };
    sequence::run(&mut run, &due, report);
    report.goes_on |= run.is_stopping;
    verdict_of(&run)
}

/// Decides what is due on instance `id`, and stores that before any of it is done.
fn open_journal(
    stored: Option<Journal>,
    id: &str,
    request: &Request,
    report: &mut Report,
) -> Result<Journal> {
    let verdict = judge(stored.as_ref(), id, cloud_init::last_instance().as_deref());
    let mut journal = Journal::open(stored, id, verdict);
    let forced = if request.force { request.tasks() } else { Vec::new() };
    journal.make_due(&forced);
    report.done.retain(|task| verdict == Verdict::Known && !forced.contains(task));
    if request.force || request.user_data_file.is_some() && !journal.has_ended() {
        let path = request.user_data_file.and_then(|file| std::path::absolute(file).ok());
        journal.user_data_file = path.map(|path| path.display().to_string());
    }
    if journal.tasks.is_empty() {
        log::info!(
            "nothing is run: instance {id} is in use, as nothing proves it new; --force runs the \
             first boot anyway"
        );
    } else if journal.has_ended() {
        log::info!("instance {id} has had its first boot; --force runs it again");
    }
    if request.dry_run {
        return Ok(journal);
    }
    if verdict != Verdict::Known {
        first_boot::forget_instance();
    }
    // A run that was killed may have left these.
    first_boot::forget_script();
    let is_over = |task: &Task| forced.contains(task) || !journal.is_due(*task, &report.done);
    Task::ALL.into_iter().filter(is_over).for_each(first_boot::forget_progress);
    first_boot::store(&journal).map_err(Error::failed)?;
    Ok(journal)
}

/// Runs a task that needs neither the metadata nor the journal.
fn alone(context: &Context, request: &Request, task: Task, work: fn(&mut Run)) -> Result<()> {
    let provider = context.provider().map_or("", |provider| provider.name);
    let (instance, user_data) = (Instance { provider, ..Instance::default() }, UserData::default());
    let mut run = Run { entry: Entry::due(task), ..request.start(context, &instance, &user_data) };
    work(&mut run);
    verdict_of(&run)
}

fn verdict_of(run: &Run) -> Result<()> {
    if run.has_failed { Err(Error::silent(Exit::Failed)) } else { Ok(()) }
}

/// A clone that boots with the first boot off is in use by the time that someone switches it on.
fn note_clone_as_in_use() -> Option<()> {
    let (stored, id) = (first_boot::load().ok()??, firmware_id()?);
    if stored.is_image || judge(Some(&stored), &id, None) != Verdict::New {
        return None;
    }
    let _lock = first_boot::LOCK.try_take().ok()??;
    first_boot::store(&Journal::open(Some(stored), &id, Verdict::InUse)).ok()
}

fn firmware_id() -> Option<String> {
    dmi::instance_id(dmi::provider()?)
}

fn lock(context: &Context) -> Result<Held> {
    first_boot::LOCK.take(context.deadline(APPLY_TIMEOUT)).map_err(|error| {
        Error::failed(match error.kind() {
            std::io::ErrorKind::TimedOut => {
                "another `agent boot` is still at work; `agent boot --wait` waits for it".to_owned()
            }
            _ => format!("cannot lock {}: {}", first_boot::LOCK, explain(&error)),
        })
    })
}

/// The file with which an earlier run began. A pipe would now give something else.
fn read_again(file: &str) -> Result<Vec<u8>> {
    if Path::new(file).is_file() {
        return read_file(Path::new(file));
    }
    Err(Error::failed(format!(
        "the first boot began with the user data in {file}, which has gone; give it again with \
         --user-data"
    )))
}
