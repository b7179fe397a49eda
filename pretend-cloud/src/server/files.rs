//! The files and mounts of a throwaway server.

use std::fs::{self, File, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use nix::mount::{MsFlags, mount};

use super::AGENT;

pub(super) fn make_files(agent: &Path) {
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE).unwrap();
    // The binary may lie under one of the folders that are about to be covered.
    let binary = File::open(agent).unwrap();
    for folder in ["/etc", "/run", "/var/lib", "/sys/class"] {
        mount_tmpfs(folder, "mode=755");
    }
    nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
    write(AGENT, "");
    bind(&format!("/proc/self/fd/{}", binary.as_raw_fd()), AGENT);
    write("/etc/hostname", "localhost\n");
    write("/etc/hosts", "127.0.0.1 localhost\n");
    write("/etc/passwd", "root:x:0:0::/var/lib/home/root:/bin/sh\n");
    fs::create_dir_all("/var/lib/home/root").unwrap();
}

const NONE: Option<&str> = None;

pub fn mount_tmpfs(folder: &str, options: &str) {
    mount(Some("tmpfs"), folder, Some("tmpfs"), MsFlags::empty(), Some(options)).unwrap();
}

pub fn remount(folder: &str, flags: MsFlags, options: &str) {
    mount(NONE, folder, NONE, MsFlags::MS_REMOUNT | flags, Some(options)).unwrap();
}

pub fn bind(source: &str, target: &str) {
    mount(Some(source), target, NONE, MsFlags::MS_BIND, NONE).unwrap();
}

/// A file's text; empty if there is no such file.
pub fn read(path: &str) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

pub fn write(path: &str, content: impl AsRef<[u8]>) {
    fs::create_dir_all(Path::new(path).parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

pub fn chmod(path: &str, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// The path and text of each file below these folders.
pub fn files_below(folders: &[&str]) -> std::collections::BTreeMap<String, String> {
    let mut files = std::collections::BTreeMap::new();
    for entry in folders.iter().flat_map(fs::read_dir).flatten().flatten() {
        let path = entry.path().display().to_string();
        if entry.path().is_dir() {
            files.extend(files_below(&[&path]));
        } else {
            files.insert(path.clone(), read(&path));
        }
    }
    files
}
