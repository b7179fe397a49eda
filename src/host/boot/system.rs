//! The distribution's name, the time zone, swap files and mounts.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use nix::sys::statfs::{BTRFS_SUPER_MAGIC, fstatfs};

use super::{cause, files, read_text, tools};
use crate::host::files::{create_folder, remove};
use crate::host::selinux;
use crate::plan::boot::mounts::escaped;

const ZONES: &str = "/usr/share/zoneinfo";

/// A field of os-release, or an empty text.
pub fn release(field: &str) -> String {
    let text = read_text("/etc/os-release");
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix('='));
    value.unwrap_or_default().trim_matches(['"', '\'']).to_owned()
}

pub fn is_like(distribution: &str) -> bool {
    ["ID", "ID_LIKE"].iter().any(|field| release(field).split(' ').any(|it| it == distribution))
}

pub fn has_zone(zone: &str) -> bool {
    let mut magic = [0; 4];
    let read = File::open(format!("{ZONES}/{zone}")).and_then(|it| it.read_exact_at(&mut magic, 0));
    read.is_ok() && magic == *b"TZif"
}

pub fn set_zone(zone: &str) -> Result<(), String> {
    const TEMPORARY: &str = "/etc/.localtime.metadata-agent";
    remove(TEMPORARY)
        .and_then(|()| std::os::unix::fs::symlink(format!("{ZONES}/{zone}"), TEMPORARY))
        .and_then(|()| fs::rename(TEMPORARY, "/etc/localtime"))
        .and_then(|()| File::open("/etc")?.sync_all())
        .map_err(cause)?;
    selinux::relabel(&["/etc/localtime"]);
    if is_like("debian") || Path::new("/etc/timezone").exists() {
        files::put("/etc/timezone", format!("{zone}\n").as_bytes(), 0o644)?;
    }
    Ok(())
}

/// In bytes.
pub fn memory() -> u64 {
    let text = read_text("/proc/meminfo");
    let kib =
        text.lines().find_map(|line| line.strip_prefix("MemTotal:")?.split_whitespace().next());
    kib.and_then(|kib| kib.parse::<u64>().ok()).unwrap_or(0) * 1024
}

/// The bytes that are free where `path` is, or will be.
pub fn free_space(path: &str) -> u64 {
    let found = Path::new(path).ancestors().find_map(|at| nix::sys::statvfs::statvfs(at).ok());
    found.map_or(0, |found| found.blocks_available() * found.fragment_size())
}

pub fn is_swap_file(path: &str) -> bool {
    // The signature ends the first page, whose size depends on the kernel.
    [4096, 16_384, 65_536].into_iter().any(|page| {
        let mut magic = [0; 10];
        let read = File::open(path).and_then(|file| file.read_exact_at(&mut magic, page - 10));
        read.is_ok() && magic == *b"SWAPSPACE2"
    })
}

/// The file gets its name only once it is whole.
pub fn make_swap_file(path: &str, size: u64) -> Result<(), String> {
    if Path::new(path).symlink_metadata().is_ok() {
        return Err("something else has that name, and is left alone; choose another".to_owned());
    }
    let (folder, temporary) =
        (Path::new(path).parent().unwrap_or(Path::new("/")), format!("{path}.metadata-agent"));
    let make = || {
        create_folder(folder).and_then(|()| remove(&temporary)).map_err(cause)?;
        let file = File::options().write(true).create_new(true).mode(0o600).open(&temporary);
        let file = file.map_err(cause)?;
        if fstatfs(&file).is_ok_and(|found| found.filesystem_type() == BTRFS_SUPER_MAGIC) {
            tools::run("chattr", &["+C", &temporary])?;
        }
        nix::fcntl::posix_fallocate(&file, 0, size.cast_signed()).map_err(cause)?;
        selinux::label_as_swap(&file).map_err(cause)?;
        tools::run("mkswap", &[&temporary])?;
        file.sync_all()
            .and_then(|()| fs::rename(&temporary, path))
            .and_then(|()| File::open(folder)?.sync_all())
            .map_err(cause)
    };
    make().inspect_err(|_| drop(remove(&temporary)))
}

pub fn is_swapping_to(device: &str) -> bool {
    is_listed("/proc/swaps", 0, device)
}

pub fn is_mounted(path: &str) -> bool {
    is_listed("/proc/self/mounts", 1, path)
}

fn is_listed(table: &str, column: usize, path: &str) -> bool {
    let real = fs::canonicalize(path).map_or(path.to_owned(), |real| real.display().to_string());
    let field = escaped(&real);
    read_text(table).lines().any(|line| line.split_whitespace().nth(column) == Some(&field))
}

/// By its line in fstab, so that no option, which may be a password, is an argument.
pub fn mount(path: &str) -> Result<(), String> {
    tools::run("mount", &["--target", path]).map(drop)
}
