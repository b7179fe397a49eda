//! Finding the device behind a mount point, and growing it.

pub mod block;
pub mod mounts;
mod sectors;

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use block::{Device, cannot_read};
use mounts::Mount;

use super::{cause, tools};
use crate::plan::boot::disk::file_system::{self, FileSystem, Growable};
use crate::plan::boot::disk::table::Write;
use crate::plan::boot::disk::{Observed, Partition};

pub enum Unobserved {
    /// There is no disk to speak of, as in a container.
    NoDisk(String),
    Failed(String),
}

pub fn is_growroot_disabled() -> bool {
    Path::new("/etc/growroot-disabled").exists()
}

/// `name` is a device, or a path on the file system that is meant.
pub fn observe(name: &str) -> Result<Observed, Unobserved> {
    let mounts = mounts::all().map_err(Unobserved::Failed)?;
    let (device, mount) = locate(name, &mounts).map_err(Unobserved::NoDisk)?;
    let path = device.path().map_err(Unobserved::NoDisk)?;
    let partition = device.place().map(|(disk, number, start_bytes)| {
        let path = disk.path().map_err(Unobserved::NoDisk)?;
        match sectors::read_table(&disk, &path) {
            Ok(table) => Ok(Partition { disk: path, number, start_bytes, table }),
            Err(error) => Err(Unobserved::Failed(cannot_read(&path, &error))),
        }
    });
    let file_system = mount.map(|mount| file_system(mount, &path).map_err(Unobserved::Failed));
    Ok(Observed {
        bytes: device.bytes(),
        is_stacked: device.is_stacked(),
        partition: partition.transpose()?,
        file_system: file_system.transpose()?,
        is_read_only: mount.is_some_and(|mount| mount.is_read_only),
        device: path,
    })
}

fn locate<'a>(name: &str, mounts: &'a [Mount]) -> Result<(Device, Option<&'a Mount>), String> {
    if let Some(device) = Device::at(name) {
        let own = mounts.iter().filter(|mount| mount.device().as_ref() == Some(&device));
        let mount = own.min_by_key(|mount| mount.is_read_only);
        return Ok((device, mount));
    }
    let path = fs::canonicalize(name).map_err(cause)?;
    let above = mounts.iter().filter(|mount| path.starts_with(&mount.path));
    let mount = above.max_by_key(|mount| mount.path.len()).ok_or("it is inside a chroot")?;
    let device = mount.device().ok_or(format!("it is {}, and on no disk", mount.kind))?;
    if mount.is_partial {
        return Err(format!("it is only a folder of a larger {}", mount.kind));
    }
    Ok((device, Some(mount)))
}

fn file_system(mount: &Mount, device: &str) -> Result<FileSystem, String> {
    let mut head = Vec::new();
    File::open(device)
        .and_then(|file| file.take(file_system::HEAD_BYTES as u64).read_to_end(&mut head))
        .map_err(|error| cannot_read(device, &error))?;
    let found = nix::sys::statvfs::statvfs(mount.path.as_str())
        .map_err(|error| cannot_read(&mount.path, &error.into()))?;
    Ok(FileSystem {
        kind: mount.kind.clone(),
        path: mount.path.clone(),
        device: device.to_owned(),
        head,
        reported_bytes: found.blocks().saturating_mul(found.fragment_size()),
    })
}

pub fn write_table(partition: &Partition, writes: &[Write]) -> Result<(), String> {
    sectors::write_table(&partition.disk, &partition.table, writes).map_err(cause)
}

/// The kernel refuses to read the whole table of a disk in use, but resizes one partition.
pub fn tell_kernel(partition: &Partition, device: &str, bytes: u64) -> Result<(), String> {
    // partx adds a partition that is not in use anew, under another device number.
    let (found, number) = (Device::at(device), partition.number.to_string());
    run("util-linux", "partx", &["--update", "--nr", &number, &partition.disk])?;
    // partx passes over a refusal in silence.
    match found.map(|device| device.bytes()) {
        Some(found) if found == bytes => Ok(()),
        _ => Err("partx has changed nothing; the next boot finishes this".to_owned()),
    }
}

pub fn grow_file_system(growable: &Growable) -> Result<(), String> {
    let arguments = Vec::from_iter(growable.arguments.iter().map(String::as_str));
    run(growable.package, growable.program, &arguments).map(drop)
}

/// Runs a program, or names the package that has it.
pub fn run(package: &str, program: &str, arguments: &[&str]) -> Result<String, String> {
    if !tools::exists(program) {
        return Err(format!("{program} is missing; install the package {package}"));
    }
    tools::run(program, arguments)
}
