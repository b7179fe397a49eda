//! Mounting the cloud's attached volumes.

use std::time::{Duration, Instant};

use super::Run;
use crate::host::boot::disk::block::Device;
use crate::host::boot::volumes as host;
use crate::host::explain;
use crate::plan::boot::volumes::{self as plan, Claim, Volume};
use crate::provider::{Provider, Volumes};
use crate::store::since_boot;

/// Another run may be replaying a large volume's journal.
const LOCK_TIMEOUT: Duration = Duration::from_secs(240);

pub fn run(run: &mut Run) {
    if !run.settings.boot.volumes {
        return crate::logging::debug!("volumes: none is mounted unless boot.volumes = true");
    }
    if let Ok(provider) = Provider::named(run.instance.provider)
        && let Err(message) = mount_all(run, &provider.volumes)
    {
        run.fail(message);
    }
}

fn mount_all(run: &mut Run, cloud: &Volumes) -> Result<(), String> {
    let attached = host::attached(cloud);
    if attached.is_empty() {
        return Ok(());
    }
    let lock = (!run.dry_run).then(|| since_boot::MOUNTING.take(Instant::now() + LOCK_TIMEOUT));
    let _lock = lock
        .transpose()
        .map_err(|error| format!("cannot lock {}: {}", since_boot::MOUNTING, explain(&error)))?;
    let mounts = run.user_data.config.system.mounts.iter();
    let claims =
        host::claims(mounts.map(|it| Claim::new(&it.device, &it.path, "the user data")).collect())?;
    let used_before = since_boot::used_volumes();
    let mut used = Vec::new();
    for (name, disk) in attached {
        let was_in_use = used_before.contains(&disk.attachment());
        match mount(run, &name, &disk, was_in_use && !run.force, cloud, &claims) {
            Ok(is_in_use) => used.extend((is_in_use || was_in_use).then(|| disk.attachment())),
            Err(cause) => run.fail(format!("cannot look at the volume {name}: {cause}")),
        }
    }
    if run.dry_run { Ok(()) } else { since_boot::store_used_volumes(&used) }
}

/// Returns whether the volume is in use afterwards.
fn mount(
    run: &mut Run,
    name: &str,
    disk: &Device,
    was_in_use: bool,
    cloud: &Volumes,
    claims: &[Claim],
) -> Result<bool, String> {
    if disk.is_in_use()? {
        return Ok(true);
    }
    let volume = Volume { was_in_use, ..host::observe(name, disk, cloud)? };
    match plan::plan(&volume, cloud, claims) {
        Ok(mount) => {
            let what = format!("mount the volume {name} ({}) at {}", mount.device, mount.path);
            Ok(run.perform(&what, &mut || host::mount(&mount, cloud.mount_options)))
        }
        Err(problem) => {
            run.report(vec![problem]);
            Ok(false)
        }
    }
}
