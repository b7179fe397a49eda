//! The kernel's settings of one link.

use std::{fs, io};

use crate::host::read_word;

pub const RP_FILTER: Setting = Setting { family: "ipv4", name: "rp_filter" };
pub const PROMOTE_SECONDARIES: Setting = Setting { family: "ipv4", name: "promote_secondaries" };
pub const DISABLE_IPV6: Setting = Setting { family: "ipv6", name: "disable_ipv6" };

pub struct Setting {
    family: &'static str,
    name: &'static str,
}

impl Setting {
    pub fn get(&self, link: &str) -> Option<u8> {
        read_word(self.path(link))?.parse().ok()
    }

    /// The value in force, for settings of which the kernel takes the larger of two.
    pub fn highest(&self, link: &str) -> Option<u8> {
        self.get(link).max(self.get("all"))
    }

    pub fn set(&self, link: &str, value: u8) -> io::Result<()> {
        fs::write(self.path(link), value.to_string())
    }

    fn path(&self, link: &str) -> String {
        format!("/proc/sys/net/{}/conf/{link}/{}", self.family, self.name)
    }
}

/// Whether the kernel was built or booted without IPv6.
pub fn lacks_ipv6() -> bool {
    fs::exists("/proc/sys/net/ipv4").is_ok_and(|found| found)
        && fs::exists("/proc/sys/net/ipv6").is_ok_and(|found| !found)
}
