//! Which of the cloud's volumes to mount, and where. Whatever someone has a plan for is left alone.

use crate::plan::{Problem, Severity};
use crate::provider::Volumes;

const MOUNTABLE: [&str; 5] = ["ext2", "ext3", "ext4", "xfs", "btrfs"];

#[derive(Debug, Clone, Default)]
pub struct Volume {
    /// Its name in /dev/disk/by-id, without the cloud's prefix.
    pub name: String,
    /// It was in use earlier in this boot, and has not been detached since.
    pub was_in_use: bool,
    /// The whole disk, or else its partitions, as far as they hold anything.
    pub contents: Vec<Content>,
    /// The device files of the disk and its partitions.
    pub devices: Vec<String>,
    pub place: Place,
}

#[derive(Debug, Clone, Default)]
pub struct Content {
    pub device: String,
    /// As blkid names it.
    pub kind: String,
    /// Such as `UUID=…` and `LABEL=…`.
    pub tags: Vec<String>,
}

/// What is at a volume's mount point.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Place {
    #[default]
    Free,
    Mounted,
    /// By files, which a mount would hide.
    Taken,
}

/// A mount that someone has written down.
#[derive(Debug, Clone, PartialEq)]
pub struct Claim {
    /// A device file or a tag.
    pub source: String,
    pub path: String,
    /// Where it is written.
    pub origin: String,
}

#[derive(Debug, PartialEq)]
pub struct Mount {
    pub device: String,
    pub kind: String,
    pub path: String,
}

/// The volume's name, if `link` in /dev/disk/by-id is that of a whole volume.
pub fn name_in<'a>(link: &'a str, cloud: &Volumes) -> Option<&'a str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    link.strip_prefix(cloud.link_prefix)
        .filter(|name| !name.is_empty() && name.chars().all(is_plain))
}

pub fn path_of(name: &str, cloud: &Volumes) -> String {
    format!("{}{}", cloud.path_prefix, name.replace('-', "_"))
}

/// For a volume that is not in use. The error says why it is not mounted.
pub fn plan(volume: &Volume, cloud: &Volumes, claims: &[Claim]) -> Result<Mount, Problem> {
    let path = path_of(&volume.name, cloud);
    let leave = |severity, cause: String| {
        Err(Problem {
            severity,
            message: format!("the volume {} is not mounted: {cause}", volume.name),
        })
    };
    let names_it = |claim: &&Claim| {
        let mut tags = volume.contents.iter().flat_map(|content| &content.tags);
        volume.devices.contains(&claim.source)
            || tags.any(|tag| tag.eq_ignore_ascii_case(&claim.source))
    };
    if let Some(claim) = claims.iter().find(names_it) {
        return leave(Severity::Notice, format!("that is left to {}", claim.origin));
    }
    if volume.was_in_use {
        let cause = "someone has unmounted it; `agent boot --force --only volumes` mounts it again";
        return leave(Severity::Notice, cause.to_owned());
    }
    let content = match &volume.contents[..] {
        [content] if MOUNTABLE.contains(&content.kind.as_str()) => content,
        [] => {
            let cause = "it has no file system, and the agent never formats; make one with mkfs, \
                         then run `agent boot --only volumes`";
            return leave(Severity::Warning, cause.to_owned());
        }
        [content] => return leave(Severity::Notice, format!("it holds {}", content.kind)),
        _ => {
            let cause = "it has several partitions; list those that you want in /etc/fstab";
            return leave(Severity::Warning, cause.to_owned());
        }
    };
    let obstacle = match claims.iter().find(|claim| claim.path.trim_end_matches('/') == path) {
        Some(claim) => format!("{} has another use for {path}", claim.origin),
        None if volume.place == Place::Mounted => format!("something else is mounted at {path}"),
        None if volume.place == Place::Taken => format!("{path} is not an empty folder"),
        None => {
            return Ok(Mount { device: content.device.clone(), kind: content.kind.clone(), path });
        }
    };
    leave(
        Severity::Warning,
        format!("{obstacle}; free that place, or list the volume in /etc/fstab"),
    )
}

impl Claim {
    /// Takes every spelling of a source that fstab, a mount unit and the user data allow.
    pub fn new(source: &str, path: &str, origin: &str) -> Self {
        let source = match source.replace(['"', '\''], "") {
            source if source.starts_with("ID=") => source.replacen("ID=", "/dev/disk/by-id/", 1),
            source if source.contains(['/', '=']) => source,
            source => format!("/dev/{source}"),
        };
        // udev makes these links only after the disk has appeared.
        let tag = ["uuid", "label", "partuuid", "partlabel"].into_iter().find_map(|kind| {
            Some(format!("{kind}={}", source.strip_prefix(&format!("/dev/disk/by-{kind}/"))?))
        });
        Self { source: tag.unwrap_or(source), path: path.to_owned(), origin: origin.to_owned() }
    }
}

pub fn claims_in_fstab(text: &str, origin: &str) -> Vec<Claim> {
    let claim = |line: &str| {
        let mut fields = line.split_ascii_whitespace().map(unescape);
        let source = fields.next().filter(|source| !source.starts_with('#'))?;
        Some(Claim::new(&source, &fields.next()?, origin))
    };
    text.lines().filter_map(claim).collect()
}

pub fn claim_in_mount_unit(text: &str, origin: &str) -> Claim {
    let value = |key: &str| {
        let pairs = text.lines().rev().filter_map(|line| line.split_once('='));
        pairs.filter(|(name, _)| name.trim() == key).map(|(_, value)| value.trim()).next()
    };
    Claim::new(value("What").unwrap_or_default(), value("Where").unwrap_or_default(), origin)
}

/// A field of fstab or of the kernel's mount table.
pub fn unescape(field: &str) -> String {
    let escapes = [("\\040", " "), ("\\011", "\t"), ("\\012", "\n"), ("\\134", "\\")];
    escapes.into_iter().fold(field.to_owned(), |text, (code, plain)| text.replace(code, plain))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::Provider;

    fn cloud(name: &str) -> &'static Volumes {
        &Provider::named(name).unwrap().volumes
    }

    fn volume(kinds: &[&str]) -> Volume {
        let content = |kind: &&str| Content {
            device: "/dev/sdb".into(),
            kind: (*kind).into(),
            tags: vec!["UUID=ab-12".into(), "LABEL=my data".into()],
        };
        let contents = kinds.iter().map(content).collect();
        Volume { name: "7".into(), contents, devices: vec!["/dev/sdb".into()], ..Volume::default() }
    }

    fn outcome(volume: &Volume, claims: &[Claim]) -> String {
        plan(volume, cloud("hetzner"), claims)
            .map_or_else(|it| it.message, |it| format!("mount at {}", it.path))
    }

    #[test]
    fn each_cloud_has_its_names_and_its_path() {
        for (provider, link, expected) in [
            ("hetzner", "scsi-0HC_Volume_1234", Some("/mnt/HC_Volume_1234")),
            ("hetzner", "scsi-0QEMU_QEMU_HARDDISK_1", None),
            ("hetzner", "scsi-0DO_Volume_a", None),
            ("digitalocean", "scsi-0DO_Volume_volume-ams3-01", Some("/mnt/volume_ams3_01")),
            ("digitalocean", "scsi-0DO_Volume_..", None),
            ("digitalocean", "scsi-0DO_Volume_", None),
            ("upcloud", "virtio-01f2e3d4c5b6a7988970", Some("/mnt/01f2e3d4c5b6a7988970")),
        ] {
            let path = name_in(link, cloud(provider)).map(|name| path_of(name, cloud(provider)));
            assert_eq!(path.as_deref(), expected, "{link}");
        }
    }

    #[test]
    fn only_a_plain_file_system_is_mounted_and_only_on_a_free_place() {
        let ext4 = || volume(&["ext4"]);
        for (volume, expected) in [
            (ext4(), "mount at /mnt/HC_Volume_7"),
            (volume(&["xfs"]), "mount at /mnt/HC_Volume_7"),
            (volume(&[]), "never formats"),
            (volume(&["crypto_LUKS"]), "it holds crypto_LUKS"),
            (volume(&["LVM2_member"]), "it holds LVM2_member"),
            (volume(&["swap"]), "it holds swap"),
            (volume(&["vfat", "ext4"]), "several partitions"),
            (Volume { was_in_use: true, ..ext4() }, "someone has unmounted it"),
            (Volume { place: Place::Mounted, ..ext4() }, "something else is mounted"),
            (Volume { place: Place::Taken, ..ext4() }, "not an empty folder"),
        ] {
            let found = outcome(&volume, &[]);
            assert!(found.contains(expected), "{found}");
        }
    }

    #[test]
    fn a_volume_or_a_place_that_is_written_down_is_left_alone() {
        for (fstab, expected) in [
            ("/dev/sdb /data ext4 noauto 0 0", "left to fstab"),
            ("sdb /data", "left to fstab"),
            ("\tUUID=AB-12\t/data", "left to fstab"),
            ("UUID=\"ab-12\" /data", "left to fstab"),
            ("LABEL=my\\040data /data", "left to fstab"),
            ("/dev/disk/by-uuid/ab-12 /data", "left to fstab"),
            ("tmpfs /mnt/HC_Volume_7/ tmpfs", "fstab has another use"),
            ("#/dev/sdb /data\n\n/dev/sdb1 /other\nUUID=ab /x", "mount at"),
        ] {
            let found = outcome(&volume(&["ext4"]), &claims_in_fstab(fstab, "fstab"));
            assert!(found.contains(expected), "{fstab}: {found}");
        }
        let unit = claim_in_mount_unit("[Mount]\nWhat = /dev/sdb\nWhere=/data\n", "data.mount");
        assert!(outcome(&volume(&["ext4"]), &[unit]).ends_with("left to data.mount"));
    }
}
