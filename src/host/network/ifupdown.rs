//! Whether ifupdown is at work on a link, or is about to be.

use std::fs::File;
use std::path::{Path, PathBuf};

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

use crate::folder::sorted_entries;
use crate::host::read_word;

fn state_file(link: &str) -> String {
    format!("/run/network/ifstate.{link}")
}

/// `ifup` and `ifdown` lock this file from their first step to their last.
pub fn is_at_work(link: &str) -> bool {
    let Ok(file) = File::open(state_file(link)) else { return false };
    let l_type = libc::F_WRLCK as libc::c_short;
    let mut lock = libc::flock { l_type, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    fcntl(&file, FcntlArg::F_GETLK(&mut lock)).is_ok() && i32::from(lock.l_type) != libc::F_UNLCK
}

/// The link has a stanza, and ifupdown does not count it as up.
pub fn has_yet_to_start(link: &str) -> bool {
    let names_link = |line: &str| line.split_ascii_whitespace().take(2).eq(["iface", link]);
    let files = || {
        let drop_ins = sorted_entries(Path::new("/etc/network/interfaces.d")).unwrap_or_default();
        drop_ins.into_iter().chain([PathBuf::from("/etc/network/interfaces")])
    };
    Path::new("/run/network").exists()
        && read_word(state_file(link)).is_none_or(|state| state.is_empty())
        && files().filter_map(read_word).any(|text| text.lines().any(names_link))
}
