//! Whether cloud-init does this server's first boot.

use std::fs;
use std::io::Read;
use std::path::Path;

use super::tools;
use crate::host::read_word;

/// The instance that cloud-init last ran on.
pub const INSTANCE_ID: &str = "/var/lib/cloud/data/instance-id";
const UNITS: [&str; 2] = ["cloud-init.target", "cloud-final.service"];

/// The evidence that cloud-init has run in this boot, or is going to.
pub fn activity() -> Option<&'static str> {
    let exists = |path: &str| Path::new(path).exists();
    // Its user data may have disabled or removed it since, but has still been run.
    if exists("/run/cloud-init/status.json") || exists("/run/cloud-init/result.json") {
        return Some("it has run in this boot");
    }
    let is_disabled = is_switched_off() || exists("/run/cloud-init/disabled");
    (!is_disabled && (exists("/run/cloud-init/enabled") || is_installed()))
        .then_some("it is installed and not disabled")
}

pub fn is_installed() -> bool {
    tools::find_all("cloud-init").any(|program| !is_stand_in(&program))
}

/// In a way that outlasts a reboot.
pub fn is_switched_off() -> bool {
    let is_masked = |unit: &&str| {
        fs::read_link(format!("/etc/systemd/system/{unit}")).is_ok_and(|to| to == *"/dev/null")
    };
    let kernel_words = read_word("/proc/cmdline").unwrap_or_default();
    Path::new("/etc/cloud/cloud-init.disabled").exists()
        || kernel_words.split(' ').any(|word| word == "cloud-init=disabled")
        || UNITS.iter().any(is_masked)
}

/// The stand-in names this project near its top.
fn is_stand_in(program: &Path) -> bool {
    let mut start = Vec::new();
    fs::File::open(program).and_then(|file| file.take(1024).read_to_end(&mut start)).ok();
    String::from_utf8_lossy(&start).contains("metadata-agent")
}

pub fn last_instance() -> Option<String> {
    read_word(INSTANCE_ID)
}
