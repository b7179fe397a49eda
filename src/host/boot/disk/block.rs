//! Block devices, as sysfs shows them.

use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::sys::stat::{major, minor};

use crate::host::{explain, read_word};

/// sysfs counts in these, whatever the disk's own sectors are.
const UNIT_BYTES: u64 = 512;

/// A disk or a partition, by its folder in sysfs.
#[derive(Debug, Clone, PartialEq)]
pub struct Device(PathBuf);

impl Device {
    /// From "major:minor".
    pub fn numbered(number: &str) -> Option<Self> {
        Self::in_sysfs(&Path::new("/sys/dev/block").join(number))
    }

    /// The one behind a device file, or a link to one.
    pub fn at(path: impl AsRef<Path>) -> Option<Self> {
        let found = fs::metadata(path).ok().filter(|it| it.file_type().is_block_device())?;
        Self::numbered(&format!("{}:{}", major(found.rdev()), minor(found.rdev())))
    }

    pub fn in_sysfs(link: &Path) -> Option<Self> {
        fs::canonicalize(link).ok().map(Self)
    }

    /// Its device file. A container has none, or one of that name for another device.
    pub fn path(&self) -> Result<String, String> {
        let name = self.0.file_name().unwrap_or_default().to_string_lossy().replace('!', "/");
        let path = format!("/dev/{name}");
        match Self::at(&path) {
            Some(found) if found == *self => Ok(path),
            _ => Err(format!("there is no device file {path} for it")),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.number("size").unwrap_or(0) * UNIT_BYTES
    }

    pub fn sector_bytes(&self) -> u64 {
        self.number("queue/logical_block_size").unwrap_or(UNIT_BYTES)
    }

    /// For a partition: its disk, its number and where it starts.
    pub fn place(&self) -> Option<(Self, u32, u64)> {
        let number = self.number("partition")?.try_into().ok()?;
        Some((Self(self.0.parent()?.to_owned()), number, self.number("start")? * UNIT_BYTES))
    }

    pub fn partitions(&self) -> Vec<Self> {
        let entries = crate::folder::sorted_entries(&self.0).unwrap_or_default();
        entries.into_iter().filter(|entry| entry.join("partition").exists()).map(Self).collect()
    }

    pub fn is_stacked(&self) -> bool {
        let disk = self.place().map_or(self.clone(), |(disk, ..)| disk);
        fs::read_dir(disk.0.join("slaves")).is_ok_and(|mut below| below.next().is_some())
    }

    /// Whether it or a partition of it is mounted in any namespace, swapped to, or part of another.
    pub fn is_in_use(&self) -> Result<bool, String> {
        let path = self.path()?;
        match fs::File::options().read(true).custom_flags(nix::libc::O_EXCL).open(&path) {
            Ok(_) => Ok(false),
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => Ok(true),
            Err(error) => Err(cannot_read(&path, &error)),
        }
    }

    /// Differs each time that a disk is attached. Before Linux 5.15 only the inode tells.
    pub fn attachment(&self) -> String {
        let inode = fs::metadata(&self.0).map_or(0, |found| found.ino());
        format!("{inode}-{}", self.number("diskseq").unwrap_or(0))
    }

    fn number(&self, attribute: &str) -> Option<u64> {
        read_word(self.0.join(attribute))?.parse().ok()
    }
}

pub fn cannot_read(path: &str, error: &io::Error) -> String {
    format!("cannot read {path}: {}", explain(error))
}
