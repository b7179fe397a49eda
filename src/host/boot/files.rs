//! Writing a file for the user data. The path may lead through folders that other users control,
//! so it is walked one name at a time, and only root's own links are followed.

use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::fs::{File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use nix::fcntl::{AtFlags, OFlag, openat, readlinkat};
use nix::sys::stat::{Mode, SFlag, fstatat, mkdirat};
use nix::sys::statfs::{PROC_SUPER_MAGIC, SYSFS_MAGIC, fstatfs};

use super::cause;
use crate::host::files::{Access, replace_in};
use crate::host::selinux;

const MAX_LINKS: usize = 16;
const OPEN: OFlag =
    OFlag::O_NOFOLLOW.union(OFlag::O_NONBLOCK).union(OFlag::O_NOCTTY).union(OFlag::O_CLOEXEC);

/// A user and a group. `None` leaves it as it is, or root's.
pub type Owner = (Option<u32>, Option<u32>);

/// Where a path leads, with every folder on the way made.
pub struct Target {
    folder: File,
    name: OsString,
    old: Option<File>,
    /// Without links.
    pub path: String,
    /// The topmost folder that had to be made.
    made: Option<PathBuf>,
}

/// For a file of root's.
pub fn put(path: &str, content: &[u8], mode: u32) -> Result<(), String> {
    Target::open(path, (None, None))?.write(content, mode, (None, None))
}

impl Target {
    /// New folders belong to `owner`.
    pub fn open(path: &str, owner: Owner) -> Result<Self, String> {
        Self::walk(path, owner).map_err(cause)
    }

    fn walk(path: &str, owner: Owner) -> io::Result<Self> {
        let names = |path: &Path| VecDeque::from_iter(path.iter().map(OsStr::to_owned));
        let (mut ahead, mut folder) = (names(Path::new(path)), File::open("/")?);
        let trusted = [0, folder.metadata()?.uid()];
        let (mut at, mut made, mut links) = (PathBuf::new(), None, 0);
        while let Some(name) = ahead.pop_front() {
            let found = match fstatat(&folder, &*name, AtFlags::AT_SYMLINK_NOFOLLOW) {
                Err(nix::Error::ENOENT) => None,
                result => Some(result?),
            };
            let kind = found.map(|it| SFlag::from_bits_truncate(it.st_mode) & SFlag::S_IFMT);
            if kind == Some(SFlag::S_IFLNK) {
                links += 1;
                if links > MAX_LINKS || found.is_some_and(|link| !trusted.contains(&link.st_uid)) {
                    return Err(io::Error::other(format!(
                        "{} is a link that loops, or is another user's; name the place itself",
                        at.join(name).display()
                    )));
                }
                let mut target = names(Path::new(&readlinkat(&folder, &*name)?));
                target.append(&mut ahead);
                ahead = target;
                continue;
            }
            if name == ".." {
                at.pop();
            } else {
                at.push(&name);
            }
            if ahead.is_empty() {
                if kind.is_some_and(|kind| kind != SFlag::S_IFREG) {
                    return Err(io::Error::other("it is not a regular file; choose another path"));
                }
                let old = found.map(|_| openat(&folder, &*name, OPEN, Mode::empty()));
                let (old, path) = (old.transpose()?.map(File::from), at.display().to_string());
                return Ok(Self { folder, name, old, path, made });
            }
            if found.is_none() {
                make_folder(&folder, &name, owner)?;
                made.get_or_insert_with(|| at.clone());
            }
            folder = openat(&folder, &*name, OPEN | OFlag::O_DIRECTORY, Mode::empty())?.into();
        }
        Err(ErrorKind::InvalidFilename.into())
    }

    pub fn read(&self) -> Result<Vec<u8>, String> {
        let mut bytes = Vec::new();
        if let Some(mut old) = self.old.as_ref() {
            old.read_to_end(&mut bytes).map_err(cause)?;
        }
        Ok(bytes)
    }

    /// Nobody else can read the content before it has its owner and mode.
    pub fn write(&self, content: &[u8], mode: u32, owner: Owner) -> Result<(), String> {
        self.replace(content, mode, owner).map_err(cause)?;
        if self.old.is_none() {
            let top = self.made.as_ref().map(|folder| folder.to_string_lossy());
            selinux::relabel(&[top.as_deref().unwrap_or(&self.path)]);
        }
        Ok(())
    }

    fn replace(&self, content: &[u8], mode: u32, (uid, gid): Owner) -> io::Result<()> {
        let in_place = || {
            io::Result::Ok(File::from(openat(
                &self.folder,
                &*self.name,
                OPEN | OFlag::O_WRONLY,
                Mode::empty(),
            )?))
        };
        // A setting of the kernel's takes a value, and has no mode or owner to set.
        if [PROC_SUPER_MAGIC, SYSFS_MAGIC].contains(&fstatfs(&self.folder)?.filesystem_type()) {
            return in_place()?.write_all(content);
        }
        let old = self.old.as_ref().map(Access::of).transpose()?;
        let (old_uid, old_gid) = old.and_then(|old| old.owner).unwrap_or_default();
        let owner = (uid.unwrap_or(old_uid), gid.unwrap_or(old_gid));
        let access = Access { mode, owner: Some(owner), like: self.old.as_ref() };
        match replace_in(&self.folder, &self.name, content, &access) {
            // A bind-mounted file cannot be renamed over.
            Err(error) if error.kind() == ErrorKind::ResourceBusy => {
                let mut file = in_place()?;
                fchown(&file, uid, gid)?;
                file.set_permissions(Permissions::from_mode(mode))?;
                file.write_all(content)?;
                file.set_len(content.len() as u64)?;
                file.sync_all()
            }
            result => result,
        }
    }
}

/// It gets its name last, so that a kill leaves no folder with the wrong owner.
fn make_folder(parent: &File, name: &OsStr, (uid, gid): Owner) -> io::Result<()> {
    const TEMPORARY: &str = ".metadata-agent-folder";
    let mode = Mode::from_bits_truncate(if name == ".ssh" { 0o700 } else { 0o755 });
    nix::unistd::unlinkat(parent, TEMPORARY, nix::unistd::UnlinkatFlags::RemoveDir).ok();
    mkdirat(parent, TEMPORARY, mode)?;
    fchown(openat(parent, TEMPORARY, OPEN | OFlag::O_DIRECTORY, Mode::empty())?, uid, gid)?;
    nix::fcntl::renameat(parent, TEMPORARY, parent, name)?;
    parent.sync_all()
}
