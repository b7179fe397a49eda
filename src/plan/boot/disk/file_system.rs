//! The file systems that can grow while they are mounted: how large each is, and what grows it.

use super::MIB;
use super::table::number_at;

/// How much of a device's start holds any of their superblocks.
pub const HEAD_BYTES: usize = 68 * 1024;
const EXT_SUPERBLOCK: usize = 1024;
const BTRFS_SUPERBLOCK: usize = 64 * 1024;

#[derive(Debug, Clone, Default)]
pub struct FileSystem {
    /// As in the mount table.
    pub kind: String,
    pub path: String,
    pub device: String,
    /// The first [`HEAD_BYTES`] of the device.
    pub head: Vec<u8>,
    /// The size that `statvfs` gives.
    pub reported_bytes: u64,
}

#[derive(Debug, PartialEq)]
pub struct Growable {
    pub bytes: u64,
    /// With less room than this, the tool may well find nothing to add.
    pub least_gain: u64,
    pub program: &'static str,
    pub arguments: Vec<String>,
    /// The package that has the program, in Debian and Fedora alike.
    pub package: &'static str,
}

impl FileSystem {
    /// The error says what is not understood.
    pub fn growable(&self) -> Result<Growable, String> {
        let arguments = |words: &[&str]| words.iter().map(|word| (*word).to_owned()).collect();
        let from = |offset: usize| self.head.get(offset..).unwrap_or_default();
        let (ext, xfs, btrfs) = (from(EXT_SUPERBLOCK), from(0), from(BTRFS_SUPERBLOCK));
        match self.kind.as_str() {
            "ext3" | "ext4" if number_at(ext, 0x38, 2) == 0xef53 => {
                let is_64_bit = number_at(ext, 0x60, 4) & 0x80 != 0;
                let high = if is_64_bit { number_at(ext, 0x150, 4) } else { 0 };
                let blocks = high << 32 | number_at(ext, 0x4, 4);
                Ok(Growable {
                    bytes: blocks.saturating_mul(1024 << number_at(ext, 0x18, 4).min(6)),
                    // A last block group is left out unless it has room for its own tables.
                    least_gain: 16 * MIB,
                    program: "resize2fs",
                    arguments: arguments(&[&self.device]),
                    package: "e2fsprogs",
                })
            }
            "xfs" if xfs.starts_with(b"XFSB") => {
                let big_endian = |at| u64::from((number_at(xfs, at, 4) as u32).swap_bytes());
                let has_inner_log = number_at(xfs, 48, 8) != 0;
                let log = if has_inner_log { big_endian(96) * big_endian(4) } else { 0 };
                Ok(Growable {
                    // The size in the superblock lags behind a growth until the log is written back.
                    bytes: self.reported_bytes.saturating_add(log),
                    least_gain: MIB,
                    program: "xfs_growfs",
                    arguments: arguments(&["-d", &self.path]),
                    package: "xfsprogs",
                })
            }
            "btrfs" if btrfs.get(0x40..0x48) == Some(b"_BHRfS_M") => {
                if number_at(btrfs, 0x88, 8) != 1 {
                    return Err("it is a btrfs on several devices".to_owned());
                }
                let size = format!("{}:max", number_at(btrfs, 0xc9, 8));
                Ok(Growable {
                    bytes: number_at(btrfs, 0xd1, 8),
                    least_gain: MIB,
                    program: "btrfs",
                    arguments: arguments(&["filesystem", "resize", &size, &self.path]),
                    package: "btrfs-progs",
                })
            }
            "ext3" | "ext4" | "xfs" | "btrfs" => {
                Err(format!("{} has no superblock of {}", self.device, self.kind))
            }
            other => Err(format!("it is {other}, and only ext4, XFS and btrfs are grown")),
        }
    }
}
