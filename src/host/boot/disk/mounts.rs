//! What is mounted where.

use std::fs;
use std::path::Path;

use super::block::{Device, cannot_read};
use crate::plan::boot::volumes::unescape;

const TABLE: &str = "/proc/self/mountinfo";

#[derive(Debug, PartialEq)]
pub struct Mount {
    pub path: String,
    pub kind: String,
    pub is_read_only: bool,
    /// It shows only a folder of its file system, as a container's root does.
    pub is_partial: bool,
    number: String,
    source: String,
}

/// Of two on one path, the later is on top.
pub fn all() -> Result<Vec<Mount>, String> {
    let table = fs::read(TABLE).map_err(|error| cannot_read(TABLE, &error))?;
    Ok(String::from_utf8_lossy(&table).lines().filter_map(Mount::parse).collect())
}

impl Mount {
    fn parse(line: &str) -> Option<Self> {
        let (place, file_system) = line.split_once(" - ")?;
        let (mut place, mut file_system) = (place.split(' ').skip(2), file_system.split(' '));
        let (number, folder, path) = (place.next()?, place.next()?, place.next()?);
        let (kind, source) = (file_system.next()?, file_system.next()?);
        Some(Self {
            path: unescape(path),
            kind: kind.to_owned(),
            is_read_only: place.next()?.starts_with("ro"),
            // A subvolume is a usual root.
            is_partial: folder != "/"
                && !file_system
                    .next()?
                    .split(',')
                    .any(|option| option.strip_prefix("subvol=") == Some(folder)),
            number: number.to_owned(),
            source: unescape(source),
        })
    }

    /// By number, since the source may be /dev/root, which does not exist. btrfs makes its numbers up.
    pub fn device(&self) -> Option<Device> {
        match self.kind.as_str() {
            "btrfs" => Device::at(&self.source)
                .or_else(|| only_btrfs_device().filter(|_| self.source == "/dev/root")),
            _ => Device::numbered(&self.number),
        }
    }
}

fn only_btrfs_device() -> Option<Device> {
    let entries = |folder: &Path| crate::folder::sorted_entries(folder).unwrap_or_default();
    let mut links =
        entries(Path::new("/sys/fs/btrfs")).into_iter().flat_map(|it| entries(&it.join("devices")));
    Device::in_sysfs(&links.next().filter(|_| links.next().is_none())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_a_whole_file_system_from_a_folder_of_one() {
        for (line, expected) in [
            ("22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/root rw", ("/", false, false)),
            ("22 1 8:1 / /a\\040b ro - xfs /dev/sda1 rw", ("/a b", true, false)),
            ("22 1 8:1 /srv/box / rw - ext4 /dev/sda1 rw", ("/", false, true)),
            ("22 1 0:30 /@ / rw - btrfs /dev/sda2 rw,subvolid=256,subvol=/@", ("/", false, false)),
            ("22 1 0:30 /@/box / rw - btrfs /dev/sda2 rw,subvol=/@", ("/", false, true)),
        ] {
            let mount = Mount::parse(line).unwrap();
            assert_eq!((&*mount.path, mount.is_read_only, mount.is_partial), expected, "{line}");
        }
    }
}
