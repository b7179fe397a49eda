//! One change to the host, and how it reads.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;

use super::network::{Device, HostRoute, Kind, METRIC};
use super::peers::join_some;
use super::sshd::USUAL_FILE;
use crate::text::{join, printable};

#[derive(Debug, Clone, PartialEq)]
pub enum Change {
    KernelHostname {
        from: String,
        to: String,
    },
    HostnameFile {
        to: String,
    },
    /// `line` is the agent's one line in the file; `None` removes its block, and in a revert the
    /// peers' too.
    Hosts {
        line: Option<String>,
        content: Vec<u8>,
    },
    /// `added` and `removed` are lines of the peers' block.
    PeerHosts {
        added: Vec<String>,
        removed: Vec<String>,
        content: Vec<u8>,
    },
    LinkUp {
        device: Device,
    },
    LowerMtu {
        device: Device,
        from: u32,
        to: u32,
    },
    LoosenSourceCheck {
        device: Device,
    },
    /// `passive` keeps an IPv6 address from being chosen as a source.
    AddAddress {
        device: Device,
        net: IpNet,
        kind: Kind,
        passive: bool,
    },
    /// Gives the route to an address's subnet the agent's metric, so that another link's wins.
    YieldSubnet {
        device: Device,
        net: IpNet,
        passive: bool,
    },
    /// `replaced` marks a way in that may go only once its successor is in place.
    RemoveAddress {
        device: Device,
        net: IpNet,
        replaced: bool,
    },
    /// `on_link` says that the gateway is there, although no route does.
    AddRoute {
        device: Device,
        route: HostRoute,
        rank: Rank,
        on_link: bool,
    },
    RemoveRoute {
        device: Device,
        route: HostRoute,
        replaced: bool,
    },
    ResolvConf {
        servers: Vec<IpAddr>,
        content: Vec<u8>,
    },
    /// No `content` removes the drop-in.
    Resolved {
        servers: Vec<IpAddr>,
        content: Option<String>,
    },
    /// `path` is as in sshd's settings.
    AuthorizedKeys {
        user: String,
        path: String,
        added: Vec<String>,
        removed: Vec<String>,
        content: Vec<u8>,
    },
}

/// Where a route goes among those of the same destination and metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rank {
    First,
    Last,
    /// In the place of the only one, which is the agent's.
    Instead,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Add,
    Remove,
    Set,
}

impl Action {
    pub fn name(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Remove => "remove",
            Self::Set => "set",
        }
    }

    pub fn sign(self) -> char {
        match self {
            Self::Add => '+',
            Self::Remove => '-',
            Self::Set => '~',
        }
    }
}

impl Change {
    pub fn action(&self) -> Action {
        let removes_if = |gone: bool| if gone { Action::Remove } else { Action::Add };
        match self {
            Self::AddRoute { rank: Rank::Instead, .. } => Action::Set,
            Self::AddAddress { .. } | Self::AddRoute { .. } => Action::Add,
            Self::RemoveAddress { .. } | Self::RemoveRoute { .. } => Action::Remove,
            Self::Hosts { line, .. } => removes_if(line.is_none()),
            Self::PeerHosts { added, removed, .. } if added.is_empty() != removed.is_empty() => {
                removes_if(added.is_empty())
            }
            Self::ResolvConf { servers, .. } | Self::Resolved { servers, .. } => {
                removes_if(servers.is_empty())
            }
            Self::AuthorizedKeys { added, removed, .. }
                if added.is_empty() || removed.is_empty() =>
            {
                removes_if(added.is_empty())
            }
            _ => Action::Set,
        }
    }

    /// The step that makes the change, and the kind of thing that it changes.
    pub fn topic(&self) -> (&'static str, &'static str) {
        match self {
            Self::KernelHostname { .. } => ("hostname", "hostname"),
            Self::HostnameFile { .. } | Self::Hosts { .. } | Self::PeerHosts { .. } => {
                ("hostname", "file")
            }
            Self::LinkUp { .. } | Self::LowerMtu { .. } | Self::LoosenSourceCheck { .. } => {
                ("network", "link")
            }
            Self::AddAddress { .. } | Self::YieldSubnet { .. } | Self::RemoveAddress { .. } => {
                ("network", "address")
            }
            Self::AddRoute { .. } | Self::RemoveRoute { .. } => ("network", "route"),
            Self::ResolvConf { .. } | Self::Resolved { .. } => ("network", "dns"),
            Self::AuthorizedKeys { .. } => ("ssh", "keys"),
        }
    }

    pub fn device(&self) -> Option<&Device> {
        match self {
            Self::LinkUp { device }
            | Self::LowerMtu { device, .. }
            | Self::LoosenSourceCheck { device }
            | Self::AddAddress { device, .. }
            | Self::YieldSubnet { device, .. }
            | Self::RemoveAddress { device, .. }
            | Self::AddRoute { device, .. }
            | Self::RemoveRoute { device, .. } => Some(device),
            _ => None,
        }
    }

    pub fn awaits_replacement(&self) -> bool {
        matches!(
            self,
            Self::RemoveAddress { replaced: true, .. } | Self::RemoveRoute { replaced: true, .. }
        )
    }

    pub fn detail(&self) -> String {
        let resolvers = |servers: &[IpAddr]| match servers {
            [] => "the agent's resolvers".to_owned(),
            _ => join(servers, " "),
        };
        printable(&match self {
            Self::KernelHostname { from, to } => format!("{from} -> {to}"),
            Self::HostnameFile { to } => format!("/etc/hostname: {to}"),
            Self::Hosts { line, .. } => {
                format!("/etc/hosts: {}", line.as_deref().unwrap_or("the agent's block"))
            }
            Self::PeerHosts { added, removed, .. } => describe_peers(added, removed),
            Self::LinkUp { device } => format!("{} up", device.name),
            Self::LowerMtu { device, from, to } => format!("{} mtu {from} -> {to}", device.name),
            Self::LoosenSourceCheck { device } => format!("{} rp_filter 1 -> 2", device.name),
            Self::AddAddress { device, net, kind, .. } => {
                format!("{net} dev {} ({})", device.name, kind.name())
            }
            Self::YieldSubnet { device, net, .. } => {
                format!("{net} dev {} metric {METRIC}", device.name)
            }
            Self::RemoveAddress { device, net, .. } => format!("{net} dev {}", device.name),
            Self::AddRoute { device, route, .. } | Self::RemoveRoute { device, route, .. } => {
                describe_route(route, &device.name)
            }
            Self::ResolvConf { servers, .. } => {
                format!("{} in /etc/resolv.conf", resolvers(servers))
            }
            Self::Resolved { servers, .. } => format!("{} in systemd-resolved", resolvers(servers)),
            Self::AuthorizedKeys { user, path, added, removed, .. } => {
                let place = if path == USUAL_FILE { String::new() } else { format!(" in {path}") };
                let added = added.iter().map(|key| format!("+{key}"));
                let removed = removed.iter().map(|key| format!("-{key}"));
                format!("{user}{place}: {}", join(added.chain(removed), ", "))
            }
        })
    }
}

fn describe_peers(added: &[String], removed: &[String]) -> String {
    let added = added.iter().map(|line| format!("+{line}"));
    match join_some(added.chain(removed.iter().map(|line| format!("-{line}")))) {
        lines if lines.is_empty() => "/etc/hosts: the order of the peers".to_owned(),
        lines => format!("/etc/hosts: peers {lines}"),
    }
}

fn describe_route(route: &HostRoute, device: &str) -> String {
    let mut text = match route.destination.prefix_len() {
        0 => "default".to_owned(),
        _ => route.destination.to_string(),
    };
    text.extend(route.gateway.map(|gateway| format!(" via {gateway}")));
    text += &format!(" dev {device}");
    text.extend(route.source.map(|source| format!(" src {source}")));
    text
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:8} {}", self.action().sign(), self.topic().1, self.detail())
    }
}
