//! Replacing a file so that a kill or a power cut leaves either the old one or the new one.
//!
//! The temporary name is fixed, so that a killed run leaves nothing for good. Two writers of one
//! file must therefore hold a lock.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, openat, renameat};
use nix::sys::stat::Mode;
use nix::unistd::{UnlinkatFlags, unlinkat};
use xattr::FileExt;

use super::{selinux, syncs};

const MAX_LINKS: usize = 16;

/// Who owns the new file and who may read it.
pub struct Access<'a> {
    pub mode: u32,
    pub owner: Option<(u32, u32)>,
    /// The file whose extended attributes, such as its SELinux label, carry over.
    pub like: Option<&'a File>,
}

impl<'a> Access<'a> {
    pub fn of(old: &'a File) -> io::Result<Self> {
        let found = old.metadata()?;
        let owner = Some((found.uid(), found.gid()));
        Ok(Self { mode: found.mode() & 0o7777, owner, like: Some(old) })
    }
}

/// Keeps the old file's owner, mode and label, and follows a link to it.
pub fn replace(path: impl AsRef<Path>, bytes: &[u8], mode_if_new: u32) -> io::Result<()> {
    write(path.as_ref(), bytes, mode_if_new, Way::KeepMode)
}

/// As [`replace`], but the file ends with `mode` whatever it had.
pub fn replace_with_mode(path: impl AsRef<Path>, bytes: &[u8], mode: u32) -> io::Result<()> {
    write(path.as_ref(), bytes, mode, Way::SetMode)
}

/// As [`replace_with_mode`], for a file that no boot keeps, and that is therefore not synced.
pub fn replace_until_reboot(path: impl AsRef<Path>, bytes: &[u8], mode: u32) -> io::Result<()> {
    write(path.as_ref(), bytes, mode, Way::UntilReboot)
}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    KeepMode,
    SetMode,
    UntilReboot,
}

fn write(path: &Path, bytes: &[u8], mode: u32, way: Way) -> io::Result<()> {
    let path = follow_links(path);
    let name = path.file_name().ok_or(ErrorKind::InvalidFilename)?;
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let folder = File::open(parent.unwrap_or(Path::new(".")))?;
    let old = match openat(&folder, name, OFlag::O_NONBLOCK | OFlag::O_CLOEXEC, Mode::empty()) {
        Ok(old) => Some(File::from(old)),
        Err(nix::Error::ENOENT) => None,
        Err(error) => return Err(error.into()),
    };
    let access = match &old {
        Some(old) if !old.metadata()?.is_file() => {
            return Err(io::Error::other("it is not a regular file"));
        }
        Some(old) if way == Way::KeepMode => Access::of(old)?,
        Some(old) => Access { mode, ..Access::of(old)? },
        None => Access { mode, owner: None, like: None },
    };
    match rename_over(&folder, name, bytes, &access, way != Way::UntilReboot) {
        // A bind-mounted file cannot be renamed over, and may be writable in a read-only folder.
        Err(error)
            if old.is_some()
                && matches!(
                    error.kind(),
                    ErrorKind::ResourceBusy | ErrorKind::ReadOnlyFilesystem
                ) =>
        {
            overwrite(&path, bytes, access.mode)
        }
        // The policy's rules for a new file go by its name, which it gets only in the rename.
        Ok(()) if old.is_none() && way == Way::KeepMode => {
            selinux::relabel(&[&path.to_string_lossy()]);
            Ok(())
        }
        result => result,
    }
}

/// Works on names inside an open folder only, and follows no link.
pub fn replace_in(folder: &File, name: &OsStr, bytes: &[u8], access: &Access) -> io::Result<()> {
    rename_over(folder, name, bytes, access, true)
}

fn rename_over(
    folder: &File,
    name: &OsStr,
    bytes: &[u8],
    access: &Access,
    sync: bool,
) -> io::Result<()> {
    let temporary = OsString::from_iter([OsStr::new("."), name, OsStr::new(".metadata-agent")]);
    let discard = || unlinkat(folder, temporary.as_os_str(), UnlinkatFlags::NoRemoveDir);
    let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
    let create = || openat(folder, temporary.as_os_str(), flags, Mode::S_IRUSR | Mode::S_IWUSR);
    let file = match create() {
        Err(nix::Error::EEXIST) => discard().and_then(|()| create())?,
        result => result?,
    };
    let mut file = File::from(file);
    let renamed = fill(&mut file, bytes, access)
        .and_then(|()| if sync { syncs::file(&file) } else { Ok(()) })
        .and_then(|()| Ok(renameat(folder, temporary.as_os_str(), folder, name)?));
    if renamed.is_err() {
        discard().ok();
    }
    renamed.and_then(|()| if sync { syncs::folder(folder) } else { Ok(()) })
}

fn fill(file: &mut File, bytes: &[u8], access: &Access) -> io::Result<()> {
    file.write_all(bytes)?;
    let created = file.metadata()?;
    if let Some((uid, gid)) = access.owner.filter(|ids| *ids != (created.uid(), created.gid())) {
        match fchown(&file, Some(uid), Some(gid)) {
            // In a user namespace, the old owner may have no id.
            Err(error) if error.kind() == ErrorKind::InvalidInput => {}
            result => result?,
        }
    }
    if let Some(old) = access.like {
        // Signatures of the old content would be wrong for the new.
        let describes_content = |name: &OsString| name == "security.ima" || name == "security.evm";
        for name in old.list_xattr().into_iter().flatten().filter(|name| !describes_content(name)) {
            if let Ok(Some(value)) = old.get_xattr(&name)
                && let Err(error) = file.set_xattr(&name, &value)
            {
                log::warn!("cannot keep the attribute {}: {error}", name.display());
            }
        }
    }
    file.set_permissions(Permissions::from_mode(access.mode))
}

/// Writes first and shortens after, so that the file is never empty.
fn overwrite(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    if file.metadata()?.mode() & 0o7777 != mode {
        file.set_permissions(Permissions::from_mode(mode))?;
    }
    file.write_all(bytes)?;
    file.set_len(bytes.len() as u64)?;
    file.sync_all()
}

fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { break };
        path = path.parent().unwrap_or(Path::new("")).join(target);
    }
    path
}

/// Creates a folder that all may read, whatever the umask.
pub fn create_folder(path: impl AsRef<Path>) -> io::Result<()> {
    let path = path.as_ref();
    if path.as_os_str().is_empty() || path.is_dir() {
        return Ok(());
    }
    path.parent().map_or(Ok(()), create_folder)?;
    match fs::DirBuilder::new().mode(0o755).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && path.is_dir() => Ok(()),
        result => result.and_then(|()| fs::set_permissions(path, Permissions::from_mode(0o755))),
    }
}

pub fn remove(path: impl AsRef<Path>) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_link_and_the_mode_and_clears_a_killed_runs_leftover() {
        let folder = tempfile::tempdir().unwrap();
        let [real, link] = ["real", "link"].map(|name| folder.path().join(name));
        replace(&real, b"old", 0o640).unwrap();
        std::os::unix::fs::symlink("real", &link).unwrap();
        fs::write(folder.path().join(".real.metadata-agent"), "half").unwrap();

        replace(&link, b"new", 0o644).unwrap();
        assert_eq!(fs::read(&real).unwrap(), b"new");
        assert_eq!(fs::metadata(&real).unwrap().mode() & 0o777, 0o640);
        assert!(link.is_symlink());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }
}
