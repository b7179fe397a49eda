//! Finding the cloud's volumes, and mounting one. Nothing here writes to a device.

use std::fs;
use std::path::Path;

use super::disk::block::Device;
use super::disk::{mounts, run};
use super::{cause, read_to_edit};
use crate::folder::sorted_entries;
use crate::host::{files, read_word};
use crate::plan::boot::volumes::{self as plan, Claim, Content, Mount, Place, Volume};
use crate::provider::Volumes;

const FSTAB: &str = "/etc/fstab";
const NOTHING_FOUND: &str = "blkid exited with 2";
const UNIT_FOLDERS: [&str; 2] = ["/etc/systemd/system", "/run/systemd/system"];

/// Each by its name. udev names a volume's partitions after it too, and they are left out.
pub fn attached(cloud: &Volumes) -> Vec<(String, Device)> {
    let volume = |link: std::path::PathBuf| {
        let name = plan::name_in(link.file_name()?.to_str()?, cloud)?.to_owned();
        Some((name, Device::at(&link).filter(|device| device.place().is_none())?))
    };
    let links = sorted_entries(Path::new("/dev/disk/by-id")).unwrap_or_default();
    links.into_iter().filter_map(volume).collect()
}

pub fn observe(name: &str, disk: &Device, cloud: &Volumes) -> Result<Volume, String> {
    let mut devices = vec![disk.path()?];
    for partition in disk.partitions() {
        devices.push(partition.path()?);
    }
    let mut contents = Vec::new();
    for device in &devices[usize::from(devices.len() > 1)..] {
        contents.extend(probe(device)?);
    }
    let place = place(&plan::path_of(name, cloud))?;
    Ok(Volume { name: name.to_owned(), was_in_use: false, contents, devices, place })
}

/// Asks the device itself, since udev's record may be older than a `mkfs`.
fn probe(device: &str) -> Result<Option<Content>, String> {
    let output = match run("util-linux", "blkid", &["--probe", "--output", "export", device]) {
        Err(cause) if cause == NOTHING_FOUND => return Ok(None),
        outcome => outcome?,
    };
    let mut content = Content { device: device.to_owned(), ..Content::default() };
    for (key, value) in output.lines().filter_map(|line| line.split_once('=')) {
        let value = value.replace('\\', "");
        match key {
            "TYPE" => content.kind = value,
            "PTTYPE" if content.kind.is_empty() => {
                content.kind = format!("a {value} partition table")
            }
            "UUID" | "LABEL" => content.tags.push(format!("{key}={value}")),
            "PART_ENTRY_UUID" => content.tags.push(format!("PARTUUID={value}")),
            "PART_ENTRY_NAME" => content.tags.push(format!("PARTLABEL={value}")),
            _ => {}
        }
    }
    Ok(Some(content).filter(|content| !content.kind.is_empty()))
}

fn place(path: &str) -> Result<Place, String> {
    if mounts::all()?.iter().any(|mount| mount.path == path) {
        return Ok(Place::Mounted);
    }
    let is_free = match fs::symlink_metadata(path) {
        Ok(found) => found.is_dir() && fs::read_dir(path).is_ok_and(|mut it| it.next().is_none()),
        Err(_) => true,
    };
    Ok(if is_free { Place::Free } else { Place::Taken })
}

/// Those of fstab and of mount units, after `others`, with each link followed to its device.
pub fn claims(others: Vec<Claim>) -> Result<Vec<Claim>, String> {
    let fstab = read_to_edit(FSTAB)?;
    let mut claims = others;
    claims.extend(plan::claims_in_fstab(&String::from_utf8_lossy(&fstab), FSTAB));
    for folder in UNIT_FOLDERS {
        for unit in sorted_entries(Path::new(folder)).unwrap_or_default() {
            if unit.extension().is_some_and(|it| it == "mount") {
                let text = read_word(&unit).unwrap_or_default();
                claims.push(plan::claim_in_mount_unit(&text, &unit.to_string_lossy()));
            }
        }
    }
    for claim in claims.iter_mut().filter(|claim| claim.source.starts_with("/dev/")) {
        // The link to a partition comes after that to its disk, and naming either is enough.
        let disk = claim.source.rsplit_once("-part").filter(|(_, n)| n.parse::<u32>().is_ok());
        let device = Device::at(&claim.source).or_else(|| Device::at(disk?.0));
        if let Some(path) = device.and_then(|device| device.path().ok()) {
            claim.source = path;
        }
    }
    Ok(claims)
}

pub fn mount(mount: &Mount, options: &str) -> Result<(), String> {
    let Mount { device, kind, path } = mount;
    files::create_folder(path).map_err(cause)?;
    run("mount", "mount", &["-t", kind, "-o", options, device, path]).map(drop)
}
