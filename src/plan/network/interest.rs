//! What the planner needs to see of a host that may have thousands of other links and routes.

use std::net::IpAddr;

use ipnet::IpNet;

use super::health;
use crate::instance::{Instance, Mac};
use crate::provider::SERVICE_IP;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Interest {
    pub macs: Vec<Mac>,
    /// A route matters if it covers one of these, and an address if it is one.
    pub points: Vec<IpAddr>,
    /// The kernel is asked which way it would send to each.
    pub probes: Vec<IpAddr>,
    /// Whether reverse-path filtering matters.
    pub source_check: bool,
}

impl Interest {
    pub fn of(instance: &Instance) -> Self {
        let probes: Vec<IpAddr> = instance.nics.iter().flat_map(health::probes).collect();
        let mut points = probes.clone();
        points.push(SERVICE_IP.into());
        for nic in &instance.nics {
            let addresses = nic.addresses.iter().map(|address| address.net);
            let ranges = addresses.clone().chain(nic.routes.iter().map(|route| route.destination));
            let starts = ranges.filter(|net| net.prefix_len() > 0).map(|net| net.network());
            for ip in addresses.map(|net| net.addr()).chain(starts) {
                points.extend(Some(ip).filter(|ip| !points.contains(ip)));
            }
        }
        let source_check = instance.nics.iter().any(|nic| nic.asymmetric);
        Self { macs: instance.macs(), points, probes, source_check }
    }

    pub fn concerns_route(&self, destination: IpNet) -> bool {
        self.points.iter().any(|ip| destination.contains(ip))
    }

    /// An IPv6 address in the same /64 competes to be the source.
    pub fn concerns_address(&self, ip: IpAddr) -> bool {
        self.concerns_route(IpNet::new_assert(ip, if ip.is_ipv4() { 32 } else { 64 }))
    }
}
