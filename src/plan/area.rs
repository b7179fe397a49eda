//! The areas of the host that are observed, planned and changed one after another.

use serde::{Deserialize, Serialize};

use super::{Memory, Plan, Step, dns, hostname, network, peers, ssh};
use crate::config::{HostnameMode, Settings, SshMode};
use crate::instance::Instance;

/// In the order of work. A home may lie on the network, so the keys come after that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Area {
    Hostname,
    /// Their names in /etc/hosts.
    Peers,
    /// Links, addresses and routes.
    Links,
    Dns,
    Ssh,
}

/// What was observed of one area.
pub enum Seen {
    Hostname(hostname::Observed),
    /// /etc/hosts.
    Peers(Vec<u8>),
    Links(network::Observed),
    Dns(dns::Observed),
    Ssh(ssh::Observed),
}

/// What a run covers.
#[derive(Debug, Clone, Copy, Default)]
pub struct Scope {
    pub hostname: bool,
    pub links: bool,
    pub dns: bool,
    pub ssh: bool,
    pub facts: bool,
    /// Also links that someone has set down.
    pub raises_links: bool,
}

/// What the planner must remember across reboots.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    #[serde(default)]
    pub hostname: hostname::Record,
    #[serde(default)]
    pub ssh: ssh::Record,
}

impl Scope {
    pub fn of(steps: &[Step]) -> Self {
        let [hostname, network, ssh, facts] = Step::ALL.map(|step| steps.contains(&step));
        Self { hostname, links: network, dns: network, ssh, facts, raises_links: true }
    }

    pub fn areas(self, settings: &Settings) -> Vec<Area> {
        let all = [
            (Area::Hostname, self.hostname && settings.hostname.mode != HostnameMode::Off),
            (Area::Peers, self.hostname),
            (Area::Links, self.links),
            (Area::Dns, self.dns),
            (Area::Ssh, self.ssh && settings.ssh.mode != SshMode::Off),
        ];
        all.into_iter().filter_map(|(area, is_covered)| is_covered.then_some(area)).collect()
    }
}

pub fn area(
    instance: &Instance,
    settings: &Settings,
    seen: &Seen,
    state: &State,
) -> (Plan, Memory<State>) {
    let mut memory = Memory::of(state.clone());
    let plan = match seen {
        Seen::Hostname(seen) => {
            let (plan, new) = hostname::plan(instance, &settings.hostname, seen, &state.hostname);
            (memory.before.hostname, memory.after.hostname) = (new.before, new.after);
            plan
        }
        Seen::Peers(file) => peers::plan(instance, settings.peer_hosts.as_deref(), file),
        Seen::Links(seen) => network::plan(instance, &settings.network, seen),
        Seen::Dns(seen) => dns::plan(instance, &settings.network.dns, seen),
        Seen::Ssh(seen) => {
            let (plan, new) = ssh::plan(instance, &settings.ssh, seen, &state.ssh);
            (memory.before.ssh, memory.after.ssh) = (new.before, new.after);
            plan
        }
    };
    (plan, memory)
}
