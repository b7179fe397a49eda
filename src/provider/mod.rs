//! The clouds: how to recognise each, where its documents are, and what they mean. No I/O.

mod digitalocean;
mod hetzner;
mod json;
mod upcloud;
mod values;
pub mod yaml;

use std::net::Ipv4Addr;

use crate::instance::Instance;
use crate::text::{join, quoted};

pub const SERVICE_IP: Ipv4Addr = Ipv4Addr::new(169, 254, 169, 254);

/// Far beyond any real document, yet few enough to be compared with each other within a timeout.
const MAX_VALUES: usize = 10_000;

pub static ALL: [&Provider; 3] = [&hetzner::PROVIDER, &digitalocean::PROVIDER, &upcloud::PROVIDER];

/// The provider assumed when only an endpoint is given.
pub static DEFAULT: &Provider = &hetzner::PROVIDER;

/// One body for each of a provider's [`Document`]s; `None` for one that was not asked for, or for
/// which the service answered "no content".
pub type Bodies = [Option<Vec<u8>>];

#[derive(Debug)]
pub struct Provider {
    pub name: &'static str,
    /// DMI's `sys_vendor`.
    pub vendor: &'static str,
    /// The DMI file that holds the instance id.
    pub id_file: &'static str,
    /// The first one holds the instance id.
    pub documents: &'static [Document],
    /// The index of the document that lists the private networks.
    pub private_networks_document: usize,
    pub parse: fn(&Bodies) -> Result<Instance, String>,
    /// The document with this index, reduced to the fields that `parse` reads and so free of secrets.
    pub redact: fn(usize, &[u8]) -> Result<String, String>,
    pub user_data: UserData,
    /// The most bytes of user data that the cloud takes, where that is known.
    pub user_data_limit: Option<usize>,
    /// Users may encode it, and cloud-init then decodes it.
    pub user_data_may_be_base64: bool,
    /// The variables that afterburn sets on this cloud, without their common prefix.
    pub afterburn: fn(&Instance) -> Vec<(String, String)>,
    /// How private NICs' MACs begin, where a route to the service over one of them may be dead.
    pub private_mac_prefix: Option<[u8; 3]>,
    /// There is no DHCP, and the service answers a link-local address on the first NIC.
    pub link_local_bootstrap: bool,
    /// Floating IPv4 addresses are translated by the cloud, and so can never be bound.
    pub translates_floating_ipv4: bool,
    pub volumes: Volumes,
    /// What to check when the service does not answer.
    pub silence_remedy: &'static str,
}

#[derive(Debug)]
pub struct Document {
    /// Its name in a snapshot.
    pub file: &'static str,
    pub path: &'static str,
}

/// How attached volumes show, and where they are usually mounted.
#[derive(Debug)]
pub struct Volumes {
    /// How their names in /dev/disk/by-id begin; the rest is the id or name of the volume.
    pub link_prefix: &'static str,
    /// The mount point is this and that rest, with hyphens made underscores.
    pub path_prefix: &'static str,
    pub mount_options: &'static str,
}

#[derive(Debug)]
pub enum UserData {
    Route(&'static str),
    /// Taken from the first document.
    Field(fn(&[u8]) -> Result<String, String>),
}

impl Provider {
    pub fn named(name: &str) -> Result<&'static Self, String> {
        let known = ALL.into_iter().find(|provider| provider.name.eq_ignore_ascii_case(name));
        known.ok_or_else(|| {
            let names = join(ALL.map(|provider| provider.name), ", ");
            format!("unknown provider {}; choose one of {names}", quoted(name))
        })
    }
}

impl PartialEq for Provider {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// The afterburn variables that have a value.
fn variables<const N: usize>(pairs: [(&str, Option<String>); N]) -> Vec<(String, String)> {
    pairs.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

/// Afterburn's `NAME_0`, `NAME_1` and so on.
fn numbered(name: &str, ips: impl Iterator<Item = std::net::IpAddr>) -> Vec<(String, String)> {
    ips.enumerate().map(|(n, ip)| (format!("{name}_{n}"), ip.to_string())).collect()
}
