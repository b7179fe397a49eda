//! Checks that every cloud's values go through, and how a failed one is recorded.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::instance::{Flaw, Hostname, Instance, Mac, Nic, Part, Port, SshKey};
use crate::text::quoted;

/// A wider range is no private network or subnet; it would capture the way to the internet.
const MIN_PREFIX_LEN: u8 = 8;
const MAX_NAME_BYTES: usize = 255;

pub fn instance_id(text: &str) -> Result<String, String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if is_plain && (1..=64).contains(&text.len()) {
        Ok(text.to_owned())
    } else {
        Err("it has no valid instance id".to_owned())
    }
}

pub fn non_empty(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.to_owned())
}

/// An address that a NIC or a gateway can have.
pub fn unicast(text: &str) -> Result<IpAddr, String> {
    let usable = |ip: &IpAddr| {
        let is_broadcast = matches!(ip, IpAddr::V4(ip) if ip.is_broadcast());
        !(ip.is_unspecified() || ip.is_loopback() || ip.is_multicast() || is_broadcast)
    };
    let ip = text.trim().parse().ok().filter(usable);
    ip.ok_or_else(|| format!("{} is not a usable IP address", quoted(text)))
}

/// An address for this server, of the given family.
pub fn host_ip(text: &str, ipv6: bool) -> Result<IpAddr, String> {
    match unicast(text)? {
        ip if ip.is_ipv6() != ipv6 => Err(format!("{ip} is of the wrong address family")),
        IpAddr::V4(ip) if ip.is_link_local() => Err(format!("{ip} is a link-local address")),
        ip => Ok(ip),
    }
}

/// Of whichever family it is.
pub fn any_host_ip(text: &str) -> Result<IpAddr, String> {
    host_ip(text, text.contains(':'))
}

/// A gateway for `ip`. Clouds write "none" as an empty or an all-zero address.
pub fn gateway(text: &str, ip: IpAddr) -> Result<Option<IpAddr>, String> {
    if text.is_empty() || text.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified()) {
        return Ok(None);
    }
    match unicast(text)? {
        gateway if gateway.is_ipv6() == ip.is_ipv6() && gateway != ip => Ok(Some(gateway)),
        gateway => Err(format!("{gateway} cannot be the gateway of {ip}")),
    }
}

pub fn with_prefix(ip: IpAddr, prefix_len: u8) -> Result<IpNet, String> {
    let net = IpNet::new(ip, prefix_len).ok().filter(|_| prefix_len >= MIN_PREFIX_LEN);
    net.ok_or_else(|| format!("/{prefix_len} is no usable prefix length for {ip}"))
}

/// A range in CIDR form that holds `ip`.
pub fn range_around(text: &str, ip: IpAddr) -> Result<IpNet, String> {
    match text.trim().parse::<IpNet>() {
        Err(_) => Err(format!("{} is not a network in CIDR form", quoted(text))),
        Ok(net) if net.prefix_len() < MIN_PREFIX_LEN => Err(format!("network {net} is too wide")),
        Ok(net) if !net.contains(&ip) => Err(format!("network {net} does not hold {ip}")),
        Ok(net) => Ok(net.trunc()),
    }
}

impl Instance {
    /// The value, or else a flaw that says where it stood.
    pub(super) fn accept<T>(
        &mut self,
        part: Part,
        place: &str,
        value: Result<T, String>,
    ) -> Option<T> {
        let flaw = |problem| Flaw { part, nic: None, message: format!("{place}: {problem}") };
        value.map_err(|problem| self.flaws.push(flaw(problem))).ok()
    }

    pub(super) fn accept_hostname(&mut self, name: &str) {
        let name = name.trim_matches([' ', '\t', '\r', '\n']);
        let is_word =
            name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        let usable = if is_word && (1..=MAX_NAME_BYTES).contains(&name.len()) {
            self.full_name = Some(name.to_owned());
            Hostname::nearest_to(name)
        } else {
            Err(format!(
                "hostname {} is not up to {MAX_NAME_BYTES} letters, digits, hyphens and dots",
                quoted(name)
            ))
        };
        self.hostname = self.accept(Part::Hostname, "the server's name", usable);
    }

    pub(super) fn accept_resolvers(&mut self, resolvers: Vec<String>) {
        for text in resolvers {
            let resolver = self.accept(Part::Dns, "resolver", unicast(&text));
            self.dns.extend(resolver.filter(|resolver| !self.dns.contains(resolver)));
        }
    }

    pub(super) fn accept_keys(&mut self, keys: Vec<String>) {
        for (n, text) in keys.iter().enumerate().filter(|(_, text)| !text.trim().is_empty()) {
            let place = format!("SSH key {}", n + 1);
            let key = self.accept(Part::Keys, &place, SshKey::parse(text).map_err(String::from));
            self.ssh_keys.extend(key.filter(|key| !self.ssh_keys.contains(key)));
        }
    }

    /// Adds the NIC that `read` makes. One with an odd MAC still gives facts, and the flaws that `read`
    /// finds are that NIC's alone.
    pub(super) fn accept_nic(
        &mut self,
        part: Part,
        place: &str,
        mac: Option<&str>,
        read: &mut dyn FnMut(&mut Self, Port) -> Option<Nic>,
    ) {
        let unique = mac.map(|text| match Mac::parse(text)? {
            mac if self.macs().contains(&mac) => Err(format!("MAC {mac} is listed twice")),
            mac => Ok(mac),
        });
        let mac = unique.and_then(|mac| self.accept(part, place, mac));
        let flaws_before = self.flaws.len();
        let nic = read(self, mac.map_or(Port::Unknown, Port::Mac));
        self.flaws.iter_mut().skip(flaws_before).for_each(|flaw| flaw.nic = mac);
        self.nics.extend(nic);
    }
}
