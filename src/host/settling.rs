//! Giving udev and NetworkManager the first turn on a NIC that was just plugged in.
//!
//! Before Linux 6.2 a link that is up cannot be renamed, and NetworkManager runs no DHCP on a link
//! that already has addresses.

use std::path::Path;
use std::time::{Duration, Instant};

use super::read_word;
use crate::plan::network::Link;

const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Settling {
    first_seen: Vec<(u32, Instant)>,
}

impl Settling {
    pub fn is_settling(&mut self, link: &Link, has_addresses: bool) -> bool {
        let index = link.device.index;
        if link.kind.is_some() || link.loopback {
            return false;
        }
        let seen = self.first_seen.iter().find(|(known, _)| *known == index).map(|(_, at)| *at);
        if seen.is_none() {
            self.first_seen.push((index, Instant::now()));
        }
        !has_addresses
            && seen.is_none_or(|at| at.elapsed() < PATIENCE)
            && ((!link.up && awaits_udev(index)) || awaits_network_manager(index))
    }

    pub fn forget_all_but(&mut self, links: &[Link]) {
        self.first_seen.retain(|(index, _)| links.iter().any(|link| link.device.index == *index));
    }
}

fn awaits_udev(index: u32) -> bool {
    Path::new("/run/udev/control").exists()
        && !Path::new(&format!("/run/udev/data/n{index}")).exists()
}

fn awaits_network_manager(index: u32) -> bool {
    let devices = Path::new("/run/NetworkManager/devices");
    devices.exists()
        && !read_word(devices.join(index.to_string()))
            .is_some_and(|text| text.contains("connection-uuid="))
}
