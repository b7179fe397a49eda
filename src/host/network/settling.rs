//! Giving udev and the network manager the first turn on a NIC.
//!
//! Before Linux 6.2 a link that is up cannot be renamed, NetworkManager runs no DHCP on a link that
//! already has addresses, and `ifup` stops at an address that is there.

use std::path::Path;
use std::time::{Duration, Instant};

use super::ifupdown;
use crate::host::read_word;
use crate::plan::network::Link;

const UDEV_FOLDER: &str = "/run/udev";
const UDEV_PATIENCE: Duration = Duration::from_secs(4);
/// Shorter, because NetworkManager may never take the link.
const MANAGER_PATIENCE: Duration = Duration::from_secs(2);
/// `ifup` may be waiting for a lease that never comes.
const IFUPDOWN_PATIENCE: Duration = Duration::from_secs(30);
/// No netlink event says that any has finished, so a new NIC is looked at this often.
pub const SETTLING_INTERVAL: Duration = Duration::from_millis(20);

pub struct Settling {
    first_seen: Vec<(u32, Instant)>,
    /// Since when ifupdown has been at work on each link. `None` in a single run, which ifupdown
    /// itself may have started.
    at_work: Option<Vec<(u32, Instant)>>,
}

impl Settling {
    pub fn new(is_daemon: bool) -> Self {
        Self { first_seen: Vec::new(), at_work: is_daemon.then(Vec::new) }
    }

    pub fn is_settling(&mut self, link: &Link, has_addresses: bool) -> bool {
        let (index, name) = (link.device.index, &link.device.name);
        let age = age(&mut self.first_seen, index);
        if let Some(at_work) = &mut self.at_work {
            if ifupdown::is_at_work(name) {
                return self::age(at_work, index) < IFUPDOWN_PATIENCE;
            }
            at_work.retain(|(known, _)| *known != index);
        }
        let is_hardware = link.kind.is_none();
        let awaits_hotplug =
            || awaits_udev(UDEV_FOLDER.as_ref(), link) || ifupdown::has_yet_to_start(name);
        !has_addresses
            && ((age < UDEV_PATIENCE && awaits_hotplug())
                || (age < MANAGER_PATIENCE && is_hardware && awaits_network_manager(index)))
    }

    pub fn forget_all_but(&mut self, links: &[Link]) {
        self.first_seen.retain(|(index, _)| links.iter().any(|link| link.device.index == *index));
    }
}

/// How long a link has been in the list. One that is not is entered.
fn age(list: &mut Vec<(u32, Instant)>, index: u32) -> Duration {
    let entered = list.iter().find(|(known, _)| *known == index).map(|(_, at)| at.elapsed());
    list.extend(entered.is_none().then(|| (index, Instant::now())));
    entered.unwrap_or_default()
}

/// Leaves half of the time to the caller, so that a stuck udev cannot keep the server offline.
pub fn wait_for_udev(link: &Link, deadline: Instant) {
    let start = Instant::now();
    let patience = UDEV_PATIENCE.min(deadline.saturating_duration_since(start) / 2);
    while start.elapsed() < patience && awaits_udev(UDEV_FOLDER.as_ref(), link) {
        std::thread::sleep(SETTLING_INTERVAL);
    }
}

/// udev writes its record of a link before it renames it, and marks the record as unfinished.
fn awaits_udev(folder: &Path, link: &Link) -> bool {
    let is_unfinished = |line: &str| matches!(line, "E:ID_RENAMING=1" | "E:ID_PROCESSING=1");
    !link.up
        && link.kind.is_none()
        && folder.join("control").exists()
        && read_word(folder.join(format!("data/n{}", link.device.index)))
            .is_none_or(|record| record.lines().any(is_unfinished))
}

fn awaits_network_manager(index: u32) -> bool {
    let devices = Path::new("/run/NetworkManager/devices");
    devices.exists()
        && !read_word(devices.join(index.to_string()))
            .is_some_and(|text| text.contains("connection-uuid="))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_link_awaits_udev_until_its_record_is_finished() {
        let folder = tempfile::tempdir().unwrap();
        let (udev, link) = (folder.path(), Link::default());
        assert!(!awaits_udev(udev, &link), "without udev");

        fs::write(udev.join("control"), "").unwrap();
        fs::create_dir(udev.join("data")).unwrap();
        assert!(awaits_udev(udev, &link), "without a record");
        assert!(!awaits_udev(udev, &Link { up: true, ..Link::default() }), "once it is up");

        for (record, awaits) in [
            ("E:ID_RENAMING=1\nV:1\n", true),
            ("I:5\nE:ID_PROCESSING=1\nV:1\n", true),
            ("I:5\nE:ID_NET_NAME=ens5\nV:1\n", false),
            ("", false),
        ] {
            fs::write(udev.join("data/n0"), record).unwrap();
            assert_eq!(awaits_udev(udev, &link), awaits, "{record:?}");
        }
    }
}
