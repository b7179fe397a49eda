//! A user's authorized_keys. The user controls every name below their home, so each is opened once,
//! relative to its folder, and no link is followed.

use std::ffi::OsStr;
use std::fs::{File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::PathBuf;

use nix::fcntl::{OFlag, openat};
use nix::sys::stat::{Mode, mkdirat};
use nix::unistd::User;

use super::files::{self, Access};

const FOLDER: &str = ".ssh";
const NAME: &str = "authorized_keys";
const MAX_BYTES: u64 = 16 << 20;

pub fn read(user: &str) -> io::Result<Vec<u8>> {
    let user = look_up(user)?;
    let Some(folder) = open_below(&open_home(&user)?, FOLDER, &user, true)? else {
        return Ok(Vec::new());
    };
    let mut bytes = Vec::new();
    if let Some(file) = open_below(&folder, NAME, &user, false)? {
        file.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    }
    if bytes.len() as u64 > MAX_BYTES {
        return Err(io::Error::other(
            "it is larger than 16 MiB; remove the keys that are not used",
        ));
    }
    Ok(bytes)
}

pub fn write(user: &str, content: &[u8]) -> io::Result<()> {
    let user = look_up(user)?;
    let owner = (user.uid.as_raw(), user.gid.as_raw());
    let home = open_home(&user)?;
    let is_new = match mkdirat(&home, FOLDER, Mode::S_IRWXU) {
        Err(nix::Error::EEXIST) => false,
        result => result.map(|()| true)?,
    };
    let folder = open_below(&home, FOLDER, &user, true)?.ok_or(io::ErrorKind::NotFound)?;
    let old = open_below(&folder, NAME, &user, false)?;
    // Also finishes a folder that a killed run made, which sshd could not enter as the user.
    let found = folder.metadata()?;
    if is_new || (old.is_none() && found.uid() != owner.0 && found.mode() & 0o077 == 0) {
        fchown(&folder, Some(owner.0), Some(owner.1))?;
        folder.set_permissions(Permissions::from_mode(0o700))?;
        home.sync_all()?;
    }
    let access = match &old {
        Some(old) => Access::of(old)?,
        None => Access { mode: 0o600, owner: Some(owner), like: None },
    };
    if [access.mode, folder.metadata()?.mode(), home.metadata()?.mode()]
        .iter()
        .any(|m| m & 0o022 != 0)
    {
        log::warn!(
            "sshd ignores {}'s keys while others can write to the file, its folder or the home; \
             chmod go-w them",
            user.name
        );
    }
    files::replace_in(&folder, OsStr::new(NAME), content, &access)
}

fn look_up(name: &str) -> io::Result<User> {
    User::from_name(name).ok().flatten().ok_or_else(|| {
        io::Error::other("/etc/passwd has no such user; create the user, or change ssh.user")
    })
}

/// Only root can name the home in /etc/passwd, so a link on the way to it is followed, unless it
/// lies where the user could have made it.
fn open_home(user: &User) -> io::Result<File> {
    let is_users_link = |path: &std::path::Path| {
        path.symlink_metadata()
            .is_ok_and(|found| found.is_symlink() && found.uid() == user.uid.as_raw())
    };
    if !user.uid.is_root() && user.dir.ancestors().any(is_users_link) {
        return Err(io::Error::other("the home folder is a link of the user's; make it a folder"));
    }
    let flags = OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
    match nix::fcntl::open::<PathBuf>(&user.dir, flags, Mode::empty()) {
        Err(nix::Error::ENOENT) => {
            Err(io::Error::other(format!("{} does not exist; create it", user.dir.display())))
        }
        result => Ok(result?.into()),
    }
}

/// `None` if there is nothing of that name.
fn open_below(parent: &File, name: &str, user: &User, is_folder: bool) -> io::Result<Option<File>> {
    let refuse = |why: &str| {
        let kind = if is_folder { "folder" } else { "file" };
        Err(io::Error::other(format!("{name} {why}; make it a plain {kind} of the user's")))
    };
    // Without O_NONBLOCK, a FIFO would hold the agent for ever.
    let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
    let file = match openat(parent, name, flags, Mode::empty()) {
        Err(nix::Error::ENOENT) => return Ok(None),
        Err(nix::Error::ELOOP) => {
            return refuse("is a symbolic link, which the agent never follows");
        }
        result => File::from(result?),
    };
    let found = file.metadata()?;
    if !(if is_folder { found.is_dir() } else { found.is_file() }) {
        refuse("is of the wrong kind")
    } else if !is_folder && found.nlink() != 1 {
        refuse("has a second hard link")
    } else if ![0, user.uid.as_raw()].contains(&found.uid()) {
        refuse("belongs to another user")
    } else {
        Ok(Some(file))
    }
}
