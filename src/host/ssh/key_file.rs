//! A file of a user's keys. The user controls every name below their home, so each is opened once,
//! relative to its folder, and no link is followed.

use std::ffi::OsStr;
use std::fs::{File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, openat};
use nix::sys::stat::{Mode, mkdirat};
use nix::unistd::User;

use crate::host::files::{self, Access};
use crate::host::{selinux, syncs};

const MAX_BYTES: u64 = 16 << 20;

/// The way to a file: a folder that only root can have named, and the names below it.
struct Way {
    start: PathBuf,
    folders: Vec<String>,
    name: String,
    is_in_home: bool,
}

impl Way {
    fn to(user: &User, path: &str) -> io::Result<Self> {
        let expand = |part: &str| {
            let tokens = |text: &str| {
                text.replace("%u", &user.name)
                    .replace("%U", &user.uid.to_string())
                    .replace("%h", &user.dir.to_string_lossy())
            };
            crate::text::join(part.split("%%").map(tokens), "%")
        };
        let whole = user.dir.join(expand(path));
        let is_in_home = whole.starts_with(&user.dir);
        // Elsewhere, a folder that is named after the user may be the user's.
        let fixed = path.split('%').next().and_then(|start| start.rsplit_once('/'));
        let start = if is_in_home {
            user.dir.clone()
        } else {
            Path::new("/").join(fixed.unwrap_or_default().0)
        };
        let below = whole.strip_prefix(&start).map_err(io::Error::other)?;
        let mut folders: Vec<String> =
            below.iter().map(|name| name.to_string_lossy().into_owned()).collect();
        let name = folders.pop().ok_or(io::ErrorKind::InvalidFilename)?;
        Ok(Self { start, folders, name, is_in_home })
    }

    fn open_start(&self, user: &User) -> io::Result<File> {
        if self.is_in_home { open_home(user) } else { File::open(&self.start) }
    }
}

/// `None` if there is no such file.
pub fn read(user: &User, path: &str) -> io::Result<Option<Vec<u8>>> {
    let way = Way::to(user, path)?;
    let mut folder = match way.open_start(user) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        start => start?,
    };
    for name in &way.folders {
        let Some(next) = open_below(&folder, name, user, true)? else { return Ok(None) };
        folder = next;
    }
    let Some(file) = open_below(&folder, &way.name, user, false)? else { return Ok(None) };
    let mut bytes = Vec::new();
    if file.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        return Err(io::Error::other(
            "it is larger than 16 MiB; remove the keys that are not used",
        ));
    }
    Ok(Some(bytes))
}

/// What is new in a home is the user's. Elsewhere it is root's, and readable, since sshd reads as the user.
pub fn write(user: &User, path: &str, content: &[u8]) -> io::Result<()> {
    let way = Way::to(user, path)?;
    let owner = way.is_in_home.then(|| (user.uid.as_raw(), user.gid.as_raw()));
    let (folder_mode, mode) = if way.is_in_home { (0o700, 0o600) } else { (0o755, 0o644) };
    if !way.is_in_home {
        files::create_folder(&way.start)?;
    }
    let mut folder = way.open_start(user)?;
    let (mut modes, mut new_folders) = (folder.metadata()?.mode(), 0);
    for name in &way.folders {
        let is_new = match mkdirat(&folder, name.as_str(), Mode::S_IRWXU) {
            Err(nix::Error::EEXIST) => false,
            result => result.map(|()| true)?,
        };
        let next = open_below(&folder, name, user, true)?.ok_or(io::ErrorKind::NotFound)?;
        // Also finishes a folder that a killed run made, which sshd could not enter as the user.
        let found = next.metadata()?;
        let is_unfinished = found.uid() != user.uid.as_raw() && found.mode() & 0o077 == 0;
        if is_new || (is_unfinished && open_below(&next, &way.name, user, false)?.is_none()) {
            fchown(&next, owner.map(|ids| ids.0), owner.map(|ids| ids.1))?;
            next.set_permissions(Permissions::from_mode(folder_mode))?;
            syncs::folder(&folder)?;
            new_folders += 1;
        }
        modes |= next.metadata()?.mode();
        folder = next;
    }
    let old = open_below(&folder, &way.name, user, false)?;
    let access = old.as_ref().map_or(Ok(Access { mode, owner, like: None }), Access::of)?;
    if (modes | access.mode) & 0o022 != 0 {
        log::warn!(
            "sshd ignores {}'s keys while others can write to the file, its folder or the home; \
             chmod go-w them",
            user.name
        );
    }
    files::replace_in(&folder, OsStr::new(&way.name), content, &access)?;
    if old.is_none() {
        let path = way.folders.iter().fold(way.start, |path, name| path.join(name)).join(&way.name);
        let top = path.ancestors().nth(new_folders).unwrap_or(&path);
        selinux::relabel(&[&top.to_string_lossy()]);
    }
    Ok(())
}

/// Only root can name the home in /etc/passwd, so a link on the way to it is followed, unless it
/// lies where the user could have made it.
fn open_home(user: &User) -> io::Result<File> {
    let is_users_link = |path: &Path| {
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
        Err(io::Error::other(format!(
            "{name} {why}; if that is meant, as for keys that a cluster shares, set ssh.mode = \
             \"off\", and otherwise make it a plain {kind} of the user's"
        )))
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
