//! A user's SSH keys, in the file that sshd reads.

mod key_file;

use std::io;
use std::path::Path;

use nix::unistd::User;

use super::read_word;
use crate::folder::sorted_entries;
use crate::plan::ssh::Observed;
use crate::plan::sshd::{self, Account};

const SSHD_FOLDER: &str = "/etc/ssh";
/// The second is the distribution's own, where /etc holds only changes.
const SSHD_FILES: [&str; 2] = ["/etc/ssh/sshd_config", "/usr/etc/ssh/sshd_config"];

pub fn observe(name: &str) -> io::Result<Observed> {
    let user = look_up(name)?;
    let settings = sshd_settings(&user);
    let paths = settings.key_files();
    let path = own_file(&paths)?;
    let file = key_file::read(&user, path)?;
    let others = paths.iter().filter(|other| *other != path);
    let others = others.filter_map(|other| key_file::read(&user, other).ok()?);
    Ok(Observed {
        path: path.clone(),
        exists: file.is_some(),
        file: file.unwrap_or_default(),
        other_files: others.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).collect(),
        refusal: settings.refusal(name),
        cloud_init_ran_on: super::cloud_init_ran_on(),
    })
}

/// `path` is as sshd's settings would have it.
pub fn read_at(name: &str, path: &str) -> io::Result<Vec<u8>> {
    Ok(key_file::read(&look_up(name)?, path)?.unwrap_or_default())
}

pub fn write_at(name: &str, path: &str, content: &[u8]) -> io::Result<()> {
    key_file::write(&look_up(name)?, path, content)
}

pub fn read(name: &str) -> io::Result<Vec<u8>> {
    read_at(name, &path_of(name)?)
}

pub fn write(name: &str, content: &[u8]) -> io::Result<()> {
    write_at(name, &path_of(name)?, content)
}

pub fn path_of(name: &str) -> io::Result<String> {
    own_file(&sshd_settings(&look_up(name)?).key_files()).cloned()
}

fn own_file(paths: &[String]) -> io::Result<&String> {
    sshd::own_file(paths).ok_or_else(|| {
        io::Error::other(
            "keys there would have no effect, since sshd's AuthorizedKeysFile names no file of this \
             user's own; add .ssh/authorized_keys to it, or set ssh.mode = \"off\"",
        )
    })
}

fn look_up(name: &str) -> io::Result<User> {
    User::from_name(name).ok().flatten().ok_or_else(|| {
        io::Error::other("/etc/passwd has no such user; create the user, or change ssh.user")
    })
}

fn sshd_settings(user: &User) -> sshd::Settings {
    let text = SSHD_FILES.into_iter().find_map(read_word).unwrap_or_default();
    let all_groups = read_word("/etc/group").unwrap_or_default();
    let group_of_user = |line: &str| {
        let [name, _, id, members] = line.split(':').collect::<Vec<_>>()[..] else { return None };
        let is_member =
            id == user.gid.to_string() || members.split(',').any(|one| one == user.name);
        is_member.then(|| name.to_owned())
    };
    let groups: Vec<String> = all_groups.lines().filter_map(group_of_user).collect();
    sshd::Settings::read(&text, &Account { name: &user.name, groups: &groups }, &included)
}

fn included(pattern: &str) -> Vec<String> {
    let mut paths = vec![Path::new("/").to_owned()];
    for part in
        Path::new(SSHD_FOLDER).join(pattern).iter().skip(1).map(|part| part.to_string_lossy())
    {
        let below = |folder: &std::path::PathBuf| {
            if !part.contains(['*', '?']) {
                return vec![folder.join(&*part)];
            }
            let entries = sorted_entries(folder).unwrap_or_default().into_iter();
            let fits = |name: &std::ffi::OsStr| sshd::fits(&part, &name.to_string_lossy());
            entries.filter(|path| path.file_name().is_some_and(fits)).collect()
        };
        paths = paths.iter().flat_map(below).collect();
    }
    paths.iter().filter_map(read_word).collect()
}
