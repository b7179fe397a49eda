//! Growing a partition and its file system into the free space behind them.
//!
//! The table, the kernel's idea of the partition and the file system are each compared with the one
//! before, so a run that is cut off anywhere is finished by the next.

pub mod file_system;
pub mod gpt;
mod mbr;
pub mod table;
#[cfg(test)]
mod tests;

use file_system::{FileSystem, Growable};
use table::{Table, Write};

use crate::plan::{Problem, Severity};
use crate::user_data::config::Growth;

const MIB: u64 = 1 << 20;

/// A mount point or a device, and which of its parts may grow.
#[derive(Debug, PartialEq)]
pub struct Target {
    pub name: String,
    pub partition: bool,
    pub file_system: bool,
}

/// A block device, as the kernel sees it.
#[derive(Debug, Clone, Default)]
pub struct Observed {
    pub device: String,
    pub bytes: u64,
    /// It is made of other devices, as with LVM, LUKS and RAID.
    pub is_stacked: bool,
    pub partition: Option<Partition>,
    /// `None` if it is not mounted.
    pub file_system: Option<FileSystem>,
    pub is_read_only: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Partition {
    pub disk: String,
    pub number: u32,
    pub start_bytes: u64,
    pub table: Table,
}

/// Each depends on those before it.
#[derive(Debug, PartialEq)]
pub enum Change {
    Table { writes: Vec<Write>, bytes: u64 },
    Kernel { bytes: u64 },
    FileSystem { growable: Growable, bytes: u64 },
}

pub fn targets(growth: &Growth, is_growroot_disabled: bool) -> Vec<Target> {
    let partition = growth.growpart != Some(false)
        && (!is_growroot_disabled || growth.ignore_growroot_disabled);
    let file_system = growth.resize_rootfs != Some(false);
    let target = |name: &str, partition| Target { name: name.to_owned(), partition, file_system };
    let mut targets = match &growth.devices {
        _ if !partition => Vec::new(),
        Some(names) => names.iter().map(|name| target(name, true)).collect(),
        None => vec![target("/", true)],
    };
    if file_system && !targets.iter().any(|target| target.name == "/") {
        targets.push(target("/", false));
    }
    targets
}

pub fn plan(target: &Target, observed: &Observed) -> (Vec<Change>, Vec<Problem>) {
    let warning = |message| Vec::from([Problem { severity: Severity::Warning, message }]);
    let name = match observed.device == target.name {
        true => target.name.clone(),
        false => format!("{} on {}", target.name, observed.device),
    };
    match changes(target, observed) {
        Ok((changes, None)) => (changes, Vec::new()),
        Ok((changes, Some(obstacle))) => {
            (changes, warning(format!("{name} cannot reach the disk's free space: {obstacle}")))
        }
        Err(layout) => (Vec::new(), warning(format!("{name} is left alone: {layout}"))),
    }
}

fn changes(target: &Target, observed: &Observed) -> Result<(Vec<Change>, Option<String>), String> {
    if observed.is_stacked {
        return Err("it is made of other devices, by LVM, LUKS or RAID".to_owned());
    }
    if observed.is_read_only {
        return Err("it is mounted read-only".to_owned());
    }
    let growable = observed.file_system.as_ref().map(FileSystem::growable).transpose()?;
    let (mut changes, mut bytes, mut obstacle) = (Vec::new(), observed.bytes, None);
    if let Some(partition) = observed.partition.as_ref().filter(|_| target.partition) {
        let extension = table::extend(&partition.table, partition.number)?;
        let [start, end] =
            [extension.span.start, extension.span.end].map(|at| at * partition.table.sector_bytes);
        if start != partition.start_bytes || end - start < observed.bytes {
            return Err("its table was changed since the kernel read it; reboot".to_owned());
        }
        (bytes, obstacle) = (end - start, extension.obstacle);
        if !extension.writes.is_empty() {
            changes.push(Change::Table { writes: extension.writes, bytes });
        }
        if bytes > observed.bytes {
            changes.push(Change::Kernel { bytes });
        }
    }
    if let Some(growable) = growable.filter(|_| target.file_system) {
        let least_gain = if bytes > observed.bytes { MIB } else { growable.least_gain };
        if bytes.saturating_sub(growable.bytes) >= least_gain {
            changes.push(Change::FileSystem { growable, bytes });
        }
    }
    Ok((changes, obstacle))
}

/// In binary units, as `lsblk` has them.
pub fn size(bytes: u64) -> String {
    let (unit, name) = if bytes < 1 << 30 { (MIB, "MiB") } else { (1 << 30, "GiB") };
    let tenths = (bytes / 1024 * 10 + unit / 2048) / (unit / 1024);
    match tenths % 10 {
        0 => format!("{} {name}", tenths / 10),
        rest => format!("{}.{rest} {name}", tenths / 10),
    }
}
