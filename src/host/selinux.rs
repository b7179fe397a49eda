//! Labels for new files. A replaced file keeps the one it had.

use std::fs::File;
use std::io;
use std::path::Path;

use xattr::FileExt;

use super::boot::tools;

fn is_on() -> bool {
    Path::new("/sys/fs/selinux/enforce").exists()
}

/// Gives new files, and all below a folder, the labels that the policy wants.
pub fn relabel(paths: &[&str]) {
    if is_on()
        && nix::unistd::geteuid().is_root()
        && tools::exists("restorecon")
        && let Err(cause) = tools::run("restorecon", &[&["-R", "-i", "--"], paths].concat())
    {
        log::warn!("cannot set the SELinux label of {}: {cause}", paths.join(", "));
    }
}

/// `mkswap` and `swapon` may open no other file, and a policy knows few of the usual paths.
pub fn label_as_swap(file: &File) -> io::Result<()> {
    const LABEL: &[u8] = b"system_u:object_r:swapfile_t:s0";
    if is_on() { file.set_xattr("security.selinux", LABEL) } else { Ok(()) }
}
