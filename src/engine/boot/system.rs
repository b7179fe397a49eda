//! The system step: the name, the time zone and the locale, and through `mounts` the rest.

use std::time::{Duration, Instant};

use super::{Run, mounts, packages};
use crate::config::HostnameMode;
use crate::engine::{Engine, Request, Scope};
use crate::host::boot::{cause, files, read_text, read_to_edit, system, tools};
use crate::host::selinux;
use crate::host::{hostname, hosts};
use crate::plan::boot::{self, Task, locale};
use crate::user_data::config::EtcHosts;

const ZONE_WAITS: &str = "time zone waits";
const LOCK_PATIENCE: Duration = Duration::from_secs(10);

pub fn early(run: &mut Run) {
    mounts::early(run);
    name(run);
    match &run.user_data.config.system.timezone {
        Some(zone) if system::has_zone(zone) => set_zone(run, zone),
        // tzdata may be among the packages.
        Some(_) => run.note(ZONE_WAITS),
        None => {}
    }
}

pub fn late(run: &mut Run) {
    let wanted = &run.user_data.config.system;
    mounts::late(run);
    if let Some(zone) =
        wanted.timezone.as_ref().filter(|_| run.finds_mark(Task::System, ZONE_WAITS))
    {
        set_zone(run, zone);
    }
    if let Some(name) = &wanted.locale {
        set_locale(run, name);
    }
}

fn name(run: &mut Run) {
    let wanted = &run.user_data.config.system;
    let mut chosen =
        boot::hostname::choose(wanted, system::is_like("fedora") || system::is_like("rhel"));
    chosen.take_if(|_| wanted.preserve_hostname);
    if run.settings.hostname.mode == HostnameMode::Always && chosen.take().is_some() {
        run.warn("the hostname is not carried out, as hostname.mode is \"always\"".to_owned());
    }
    if chosen.is_none() && !wanted.preserve_hostname {
        run.journal.hostname = None;
        take_cloud_name(run);
    }
    let _lock = run.lock_host();
    let observed = match hostname::observe(None) {
        Ok(observed) => observed,
        Err(error) => return run.fail(format!("cannot read the hostname: {}", cause(error))),
    };
    let name = chosen.as_ref().map_or(&observed.kernel, |(name, _)| name);
    if chosen.is_some() || wanted.preserve_hostname {
        // Stored first, so that the daemon never takes the name back.
        run.journal.hostname = Some(name.clone());
        run.store();
    }
    if chosen.is_some() && (observed.kernel != *name || observed.file != *name) {
        run.perform(&format!("set the hostname {name}"), &mut || {
            hostname::write_file(name)
                .and_then(|()| hostname::set_in_kernel(name))
                .map_err(cause)?;
            selinux::relabel(&["/etc/hostname"]);
            Ok(())
        });
    }
    let is_managed = wanted.manage_etc_hosts.is_some_and(|mode| mode != EtcHosts::Untouched);
    let is_due =
        wanted.manage_etc_hosts.is_none() && chosen.is_some() && run.settings.hostname.hosts;
    if let Some(old) = &(is_managed || is_due).then(hosts::read_whole).and_then(Result::ok) {
        let long = chosen.as_ref().map(|(_, long)| long.as_str());
        let long = long.unwrap_or(boot::hostname::long_form(name, run.instance.hostname.as_ref()));
        let new = boot::hostname::hosts(old, name, long, is_managed);
        if new != *old {
            let what = format!("name {long} in /etc/hosts");
            run.perform(&what, &mut || hosts::write_whole(&new).map_err(cause));
        }
    }
}

/// The daemon leaves the name alone while this step is due, and the commands expect it.
fn take_cloud_name(run: &mut Run) {
    let Some(mut fetched) = run.fetched.cloned() else { return };
    let mut settings = run.settings.clone();
    // The daemon keeps no record where the original's user data chose the name.
    if run.journal.is_clone && !run.force && settings.hostname.mode == HostnameMode::Auto {
        settings.hostname.mode = HostnameMode::Always;
    }
    let (settings, scope) = (&settings, Scope { hostname: true, ..Scope::default() });
    let outcome = if run.dry_run {
        crate::engine::preview::of(&fetched.instance, settings, scope).map(|(plan, _)| plan)
    } else {
        let deadline = Instant::now() + LOCK_PATIENCE;
        let request = Request { settings, scope, deadline, allows: &|_| true };
        Engine::new(false).and_then(|mut engine| Ok(engine.apply(&mut fetched, &request)?.plan))
    };
    match outcome {
        Ok(plan) => {
            for change in &plan.changes {
                run.tell(&format!(
                    "{} {} {}",
                    change.action().name(),
                    change.topic().1,
                    change.detail()
                ));
            }
            run.report(plan.problems);
        }
        Err(error) => run.fail(error.message),
    }
}

fn set_zone(run: &mut Run, zone: &str) {
    run.perform(&format!("set the time zone {zone}"), &mut || match system::has_zone(zone) {
        true => system::set_zone(zone),
        false => Err("/usr/share/zoneinfo has no such zone; check its spelling, or add tzdata to \
                      `packages`"
            .to_owned()),
    });
}

fn set_locale(run: &mut Run, name: &str) {
    let is_available =
        || locale::is_available(name, &tools::run("locale", &["-a"]).unwrap_or_default());
    let is_debian = system::is_like("debian");
    if !is_available() {
        if !is_debian {
            run.warn(format!(
                "the locale {name} is not installed; add its glibc-langpack to `packages`"
            ));
        } else if !generate(run, name) {
            return;
        }
    }
    let path = if is_debian { "/etc/default/locale" } else { "/etc/locale.conf" };
    run.perform(&format!("set the locale {name}"), &mut || {
        let old = read_to_edit(path)?;
        let new = locale::with_lang(&String::from_utf8_lossy(&old), name);
        files::put(path, new.ok_or("it is no locale's name")?.as_bytes(), 0o644)
    });
}

fn generate(run: &mut Run, name: &str) -> bool {
    const LIST: &str = "/etc/locale.gen";
    (tools::exists("locale-gen") || packages::install(run, "locales"))
        && run.perform(&format!("generate the locale {name}"), &mut || {
            let supported = read_text("/usr/share/i18n/SUPPORTED");
            let list = locale::with_generated(&read_text(LIST), name, &supported)
                .ok_or("/usr/share/i18n/SUPPORTED does not list it; check its spelling")?;
            files::put(LIST, list.as_bytes(), 0o644)?;
            tools::run("locale-gen", &["--keep-existing"]).map(drop)
        })
}
