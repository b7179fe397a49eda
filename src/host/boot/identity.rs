//! The SSH host keys and the machine id.

use std::fs;
use std::path::Path;

use ring::rand::{SecureRandom, SystemRandom};

use super::files::put;
use super::{cause, checkers, tools};
use crate::folder::sorted_entries;
use crate::host::selinux;
use crate::host::{files, read_word};
use crate::plan::boot::identity;

pub const KEY_FOLDER: &str = "/etc/ssh";
pub const DROP_IN_FOLDER: &str = "/etc/ssh/sshd_config.d";
pub const CERTIFICATE_DROP_IN: &str = "50-host-certificate-";
/// A key gets its real name only when it is whole. SELinux lets ssh-keygen write in no other folder.
const WORKPLACE: &str = "/etc/ssh/ssh_host_in_the_making";
const MACHINE_ID: &str = "/etc/machine-id";
/// Usually a link to the other. Where it is a copy, systemd falls back on it.
pub const DBUS_MACHINE_ID: &str = "/var/lib/dbus/machine-id";

pub struct KeyPair {
    private: Vec<u8>,
    public: String,
}

pub fn has_openssh() -> bool {
    Path::new(KEY_FOLDER).is_dir() && tools::exists("ssh-keygen")
}

fn key_path(kind: &str) -> String {
    format!("{KEY_FOLDER}/ssh_host_{kind}_key")
}

/// The certificate, and the drop-in that tells sshd of it.
fn certificate_files(kind: &str) -> [String; 2] {
    [
        format!("{}-cert.pub", key_path(kind)),
        format!("{DROP_IN_FOLDER}/{CERTIFICATE_DROP_IN}{kind}.conf"),
    ]
}

/// The kinds of host key that are there. An empty file is what a power cut has left of one.
pub fn key_kinds() -> Vec<String> {
    let kind = |path: std::path::PathBuf| {
        let kind = path.file_name()?.to_str()?.strip_prefix("ssh_host_")?.strip_suffix("_key")?;
        fs::metadata(&path).is_ok_and(|found| found.len() > 0).then(|| kind.to_owned())
    };
    sorted_entries(Path::new(KEY_FOLDER)).unwrap_or_default().into_iter().filter_map(kind).collect()
}

pub fn has_key(kind: &str, private: &str) -> bool {
    fs::read(key_path(kind)).is_ok_and(|found| found == private.as_bytes())
}

impl KeyPair {
    pub fn make(kind: &str) -> Result<Self, String> {
        at_workplace(&|file| {
            tools::run("ssh-keygen", &["-q", "-t", kind, "-N", "", "-C", "", "-f", file])?;
            let read = |path: &str| fs::read(path).map_err(cause);
            let public = String::from_utf8_lossy(&read(&format!("{file}.pub"))?).into_owned();
            Ok(Self { private: read(file)?, public })
        })
    }

    /// Fails unless sshd could load the key, as one of this kind. `public` is used if it matches.
    pub fn check(kind: &str, private: &str, public: Option<&str>) -> Result<Self, String> {
        let derived = at_workplace(&|file| {
            files::replace_with_mode(file, private.as_bytes(), 0o600).map_err(cause)?;
            tools::run("ssh-keygen", &["-y", "-P", "", "-f", file]).map_err(|_| {
                "ssh-keygen cannot read it; give a whole private key without a passphrase"
                    .to_owned()
            })
        })?;
        let algorithm = derived.split(' ').next().unwrap_or_default();
        if !algorithm.contains(kind) {
            return Err(format!("it is an {algorithm} key; give it under that name"));
        }
        let is_same =
            |given: &&str| given.split_whitespace().take(2).eq(derived.split_whitespace().take(2));
        let public = format!("{}\n", public.filter(is_same).unwrap_or(&derived).trim());
        Ok(Self { private: private.into(), public })
    }

    /// The private key goes last, since it is what counts as the key being there.
    pub fn install(&self, kind: &str) -> Result<(), String> {
        let path = key_path(kind);
        certificate_files(kind)
            .into_iter()
            .try_for_each(files::remove)
            .and_then(|()| {
                files::replace_with_mode(format!("{path}.pub"), self.public.as_bytes(), 0o644)
            })
            .and_then(|()| files::replace_with_mode(&path, &self.private, 0o600))
            .map_err(cause)?;
        selinux::relabel(&[&path, &format!("{path}.pub")]);
        Ok(())
    }
}

fn at_workplace<T>(work: &dyn Fn(&str) -> Result<T, String>) -> Result<T, String> {
    let clear = || files::remove(WORKPLACE).and(files::remove(format!("{WORKPLACE}.pub")));
    files::create_folder(KEY_FOLDER).and_then(|()| clear()).map_err(cause)?;
    let outcome = work(WORKPLACE);
    clear().ok();
    outcome
}

pub fn remove_key(kind: &str) -> Result<(), String> {
    let path = key_path(kind);
    certificate_files(kind)
        .into_iter()
        .chain([format!("{path}.pub"), path])
        .try_for_each(files::remove)
        .and_then(|()| fs::File::open(KEY_FOLDER)?.sync_all())
        .map_err(cause)
}

/// As `ssh` shows them to someone who logs in for the first time.
pub fn fingerprints() -> Vec<String> {
    let fingerprint = |kind: &String| tools::run("ssh-keygen", &["-l", "-f", &key_path(kind)]).ok();
    key_kinds().iter().filter_map(fingerprint).map(|line| line.trim().replace("  ", " ")).collect()
}

pub fn has_certificate(kind: &str, certificate: &str) -> bool {
    let [file, setting] = certificate_files(kind);
    read_word(file).is_some_and(|found| found == certificate.trim()) && Path::new(&setting).exists()
}

pub fn install_certificate(kind: &str, certificate: &str) -> Result<(), String> {
    let [file, drop_in] = certificate_files(kind);
    let setting = format!("HostCertificate {file}\n");
    put(&file, format!("{}\n", certificate.trim()).as_bytes(), 0o644)?;
    if !checkers::is_read_by_sshd(&drop_in) {
        return Err(format!("sshd does not read {DROP_IN_FOLDER}; include it in sshd_config"));
    }
    checkers::check_sshd((&drop_in, &setting))?;
    put(&drop_in, setting.as_bytes(), 0o644)
}

pub fn renew_machine_id() -> Result<(), String> {
    let mut random = [0; 16];
    SystemRandom::new().fill(&mut random).map_err(|_| "the kernel gives no random numbers")?;
    let id = identity::machine_id(random);
    let has_copy = fs::symlink_metadata(DBUS_MACHINE_ID).is_ok_and(|found| found.is_file());
    for path in [MACHINE_ID].into_iter().chain(has_copy.then_some(DBUS_MACHINE_ID)) {
        files::replace(path, id.as_bytes(), 0o444).map_err(cause)?;
    }
    // journalctl looks under the id in the file, and would find nothing of this boot.
    let restart = ["--no-block", "try-restart", "systemd-journald.service"];
    if tools::has_systemd()
        && let Err(cause) = tools::run("systemctl", &restart)
    {
        log::warn!("until the next reboot, read the journal with `journalctl --merge`: {cause}");
    }
    Ok(())
}
