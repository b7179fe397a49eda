//! Looking at a system that is to become an image, and changing it.

use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::unistd::User;

use super::boot::disk::mounts;
use super::boot::identity::{CERTIFICATE_DROP_IN, DBUS_MACHINE_ID, DROP_IN_FOLDER, KEY_FOLDER};
use super::boot::{cause, cloud_init, read_to_edit, tools};
use super::{files, read_word};
use crate::config::Settings;
use crate::folder::sorted_entries;
use crate::host::selinux;
use crate::plan::image::{AGENT_UNITS, Change, Observed, Presence};

const GROWERS: [(&str, &str); 3] =
    [("ext4", "resize2fs"), ("xfs", "xfs_growfs"), ("btrfs", "btrfs")];
const IFUPDOWN_FOLDER: &str = "/etc/network/interfaces.d";
const NETWORK_FOLDERS: [&str; 5] = [
    IFUPDOWN_FOLDER,
    "/etc/netplan",
    "/etc/systemd/network",
    "/etc/NetworkManager/system-connections",
    "/etc/sysconfig/network-scripts",
];
/// A folder, and a part of the names in it that belong to one server.
const IDENTITY_FILES: [(&str, &str); 8] = [
    (DROP_IN_FOLDER, CERTIFICATE_DROP_IN),
    (KEY_FOLDER, "ssh_host_"),
    ("/var/lib/systemd", "random-seed"),
    ("/var/lib/NetworkManager", "secret_key"),
    ("/var/lib/NetworkManager", ".lease"),
    ("/var/lib/dhcp", ".lease"),
    ("/var/lib/cloud", "instance"),
    ("/var/lib/cloud", "data"),
];

/// `own_files` are the agent's own that belong to this one server.
pub fn observe(settings: &Settings, own_files: Vec<PathBuf>) -> Result<Observed, String> {
    let is_generated = |path: &PathBuf| {
        name_has(path, "cloud-init")
            || read_word(path).is_some_and(|text| text.starts_with("# Created by cloud-init"))
    };
    let sets_up_nic = |path: &PathBuf| {
        let is_nic = |line: &str| {
            line.trim().strip_prefix("iface ").is_some_and(|it| !it.starts_with("lo "))
        };
        !is_generated(path) && read_word(path).is_some_and(|text| text.lines().any(is_nic))
    };
    let ifupdown = entries(IFUPDOWN_FOLDER).chain([PathBuf::from("/etc/network/interfaces")]);
    let logins = ["root", &settings.ssh.user].into_iter().filter_map(key_file).collect::<Vec<_>>();
    let homes = entries("/home").map(|home| home.join(".ssh/authorized_keys"));
    let token = settings.api.token_file.clone().unwrap_or("/etc/metadata-agent/token".into());
    let is_credential =
        |path: &PathBuf| !logins.contains(path) && fs::metadata(path).is_ok_and(|it| it.len() > 0);
    Ok(Observed {
        is_agent_running: tools::has_systemd()
            && tools::run("systemctl", &["is-active", AGENT_UNITS[0]]).is_ok(),
        agent_units: AGENT_UNITS.map(unit),
        cloud_init: cloud_init_at_next_boot(),
        network_manager: unit("NetworkManager.service"),
        networkd: unit("systemd-networkd.service"),
        resolved: unit("systemd-resolved.service"),
        ifupdown_files: names(ifupdown.filter(|path| sets_up_nic(path) && tools::exists("ifup"))),
        cloud_init_network: names(
            NETWORK_FOLDERS.into_iter().flat_map(entries).filter(is_generated),
        ),
        can_grow: can_grow(),
        hosts: read_to_edit("/etc/hosts")?,
        resolv_conf: (!Path::new("/etc/resolv.conf").is_symlink())
            .then(|| read_to_edit("/etc/resolv.conf"))
            .transpose()?,
        credentials: names(homes.chain([token]).filter(is_credential)),
        identity: names(own_files.into_iter().chain(identity_files()).chain(logins)),
    })
}

/// In a chroot, the file system that the tree will end up in is not known.
fn can_grow() -> bool {
    let mounts = mounts::all().unwrap_or_default();
    let root = mounts.iter().rfind(|mount| mount.path == "/" && !mount.is_partial);
    match GROWERS.into_iter().find(|(kind, _)| root.is_some_and(|root| root.kind == *kind)) {
        Some((_, program)) => tools::exists(program),
        None => GROWERS.into_iter().any(|(_, program)| tools::exists(program)),
    }
}

fn identity_files() -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(["/etc/hostname"].map(PathBuf::from));
    paths.extend(Some(PathBuf::from(DBUS_MACHINE_ID)).filter(|path| !path.is_symlink()));
    paths.retain(|path| path.exists());
    for (folder, part) in IDENTITY_FILES {
        paths.extend(entries(folder).filter(|path| name_has(path, part)));
    }
    paths
}

/// The user's authorized_keys, if it has anything in it and is where it seems to be.
fn key_file(user: &str) -> Option<PathBuf> {
    let home = User::from_name(user).ok()??.dir;
    let is_empty = super::ssh::read(user).ok()?.is_empty();
    (!is_empty).then(|| home.join(".ssh/authorized_keys"))
}

/// What netplan has enabled for this boot alone counts as disabled.
fn unit(name: &str) -> Presence {
    let answer = tools::command("systemctl", &["is-enabled", name]).output();
    match answer.as_ref().map_or(&b""[..], |answer| answer.stdout.trim_ascii()) {
        b"enabled" | b"static" => Presence::Enabled,
        b"" | b"not-found" => Presence::Absent,
        _ => Presence::Disabled,
    }
}

/// What it has done or declined in this boot says nothing about a new server's.
fn cloud_init_at_next_boot() -> Presence {
    match cloud_init::is_installed() {
        false => Presence::Absent,
        true if cloud_init::is_switched_off() => Presence::Disabled,
        true => Presence::Enabled,
    }
}

fn entries(folder: &str) -> impl Iterator<Item = PathBuf> + use<> {
    sorted_entries(Path::new(folder)).unwrap_or_default().into_iter()
}

fn name_has(path: &Path, part: &str) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().contains(part))
}

fn names(paths: impl Iterator<Item = PathBuf>) -> Vec<String> {
    let mut names = Vec::from_iter(paths.map(|path| path.display().to_string()));
    names.dedup();
    names
}

/// Makes any change but the mark, which is the store's.
pub fn perform(change: &Change) -> Result<(), String> {
    let outcome = match change {
        Change::Systemctl { verb, unit } => {
            return tools::run("systemctl", &[verb, unit]).map(drop);
        }
        Change::Write { path, content, mode, .. } => create_parent(path)
            .and_then(|()| files::replace_with_mode(path, content, *mode))
            .map(|()| selinux::relabel(&[path])),
        Change::Link { path, target } => create_parent(path)
            .and_then(|()| remove(path))
            .and_then(|()| std::os::unix::fs::symlink(target, path)),
        Change::Remove(path) => remove(path),
        Change::MarkAsImage => Ok(()),
    };
    outcome.map_err(cause)
}

fn create_parent(path: &str) -> io::Result<()> {
    Path::new(path).parent().map_or(Ok(()), files::create_folder)
}

fn remove(path: &str) -> io::Result<()> {
    match files::remove(path) {
        Err(error) if error.kind() == io::ErrorKind::IsADirectory => fs::remove_dir_all(path),
        // A container's /etc/hostname is mounted in, and is no part of its image.
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => fs::write(path, ""),
        outcome => outcome,
    }
}

/// The snapshot may be taken of the running server, at once.
pub fn flush() {
    nix::unistd::sync();
}
