//! `mounts` and `swap`. Nothing is formatted but a swap file of the agent's own making.

use super::Run;
use crate::host::boot::{cause, read_to_edit, system, tools};
use crate::host::files;
use crate::plan::boot::Task;
use crate::plan::boot::mounts::{self, has_option, is_swap, needs_network};
use crate::user_data::config::{Mount, Swap};

const FSTAB: &str = "/etc/fstab";
const FSTAB_CHANGED: &str = "fstab";

fn waiting(index: usize) -> String {
    format!("mount {index} waits")
}

pub fn early(run: &mut Run) {
    let wanted = &run.user_data.config.system;
    let entries = &wanted.mounts;
    let refused = write_fstab(
        run,
        &entries_with(run, wanted.swap.as_ref().filter(|it| system::is_swap_file(&it.path))),
    );
    for (index, mount) in entries.iter().enumerate().filter(|(_, it)| !refused.contains(it)) {
        if !is_swap(mount) && !run.dry_run {
            files::create_folder(&mount.path).ok();
        }
        if has_option(mount, "noauto") || is_active(mount) {
            continue;
        }
        // One that fails may yet get its device, or its helper from a package.
        if !needs_network(mount) && (run.dry_run || activate(mount).is_ok()) {
            run.tell(&describe(mount));
        } else {
            run.note(&waiting(index));
        }
    }
    // After the mounts, as it may lie on one of them.
    if let Some(swap) = &wanted.swap
        && make_swap_file(run, swap)
    {
        write_fstab(run, &entries_with(run, Some(swap)));
        let entry = mounts::swap_entry(swap);
        if !is_active(&entry) {
            run.perform(&describe(&entry), &mut || activate(&entry));
        }
    }
}

pub fn late(run: &mut Run) {
    if run.finds_mark(Task::System, FSTAB_CHANGED) && tools::has_systemd() && !run.dry_run {
        tools::run("systemctl", &["daemon-reload"]).ok();
    }
    for (index, mount) in run.user_data.config.system.mounts.iter().enumerate() {
        if run.finds_mark(Task::System, &waiting(index)) && !is_active(mount) {
            run.perform(&describe(mount), &mut || activate(mount));
        }
    }
}

fn entries_with(run: &Run, swap: Option<&Swap>) -> Vec<Mount> {
    let listed = run.user_data.config.system.mounts.iter().cloned();
    listed.chain(swap.map(mounts::swap_entry)).collect()
}

/// Returns the entries that are not in the file.
fn write_fstab(run: &mut Run, entries: &[Mount]) -> Vec<Mount> {
    if entries.is_empty() {
        return Vec::new();
    }
    let _lock = run.lock_host();
    let old = read_to_edit(FSTAB);
    let (new, refused) = mounts::fstab(old.as_deref().unwrap_or_default(), entries);
    for Mount { line, path, .. } in &refused {
        run.fail(format!(
            "line {line}: {FSTAB} mounts another device on {path}; choose another path"
        ));
    }
    run.note(FSTAB_CHANGED);
    let is_written = old.as_ref() == Ok(&new)
        || run.perform(&format!("update {FSTAB}"), &mut || {
            // Others may read the file, and a share's password may be among the options.
            let has_secret = entries
                .iter()
                .any(|it| it.options.contains("pass") || it.options.contains("secret="));
            old.clone()?;
            let write = if has_secret { files::replace_with_mode } else { files::replace };
            write(FSTAB, &new, if has_secret { 0o600 } else { 0o644 }).map_err(cause)
        });
    if is_written { refused.into_iter().cloned().collect() } else { entries.to_vec() }
}

fn make_swap_file(run: &mut Run, swap: &Swap) -> bool {
    if system::is_swap_file(&swap.path) {
        return true;
    }
    let size = mounts::swap_size(swap, system::memory(), system::free_space(&swap.path));
    let of_size = size.as_ref().map_or(String::new(), |size| format!(" of {} MiB", size >> 20));
    run.perform(&format!("make the swap file {}{of_size}", swap.path), &mut || {
        system::make_swap_file(&swap.path, size.clone()?)
    })
}

fn is_active(mount: &Mount) -> bool {
    match is_swap(mount) {
        true => system::is_swapping_to(&mounts::device(mount)),
        false => system::is_mounted(&mount.path),
    }
}

fn activate(mount: &Mount) -> Result<(), String> {
    match is_swap(mount) {
        true => tools::run("swapon", &[&mounts::device(mount)]).map(drop),
        false => system::mount(&mount.path),
    }
}

fn describe(mount: &Mount) -> String {
    match is_swap(mount) {
        true => format!("swap to {}", mounts::device(mount)),
        false => format!("mount {}", mount.path),
    }
}
