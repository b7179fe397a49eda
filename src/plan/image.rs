//! What turns a server's disk into an image for new servers. The identity goes last, so that a
//! failure on the way leaves a server that can still be reached.

use super::{Problem, Severity};
use crate::text::block::{Marked, Place};
use crate::text::join;

pub const AGENT_UNITS: [&str; 3] =
    ["metadata-agent.service", "metadata-agent-boot.service", "metadata-agent-boot-late.service"];
pub const SETTINGS_FILE: &str = "/etc/metadata-agent/config.d/90-image.toml";
pub const SETTINGS: &str = "# Written by `agent image prepare`.\n[boot]\nenabled = true\n";

const NETWORKD_PROFILE: &str = include_str!("../../packaging/dhcp/80-metadata-agent-dhcp.network");
const KEYFILE_PROFILE: &str = include_str!("../../packaging/dhcp/metadata-agent-dhcp.nmconnection");
const KEYFILE_SETTINGS: &str = include_str!("../../packaging/dhcp/metadata-agent-dhcp.conf");
const STAND_IN: &str = include_str!("../../packaging/image/cloud-init");
const RESOLV_CONF: &str = "/etc/resolv.conf";

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Presence {
    #[default]
    Absent,
    Disabled,
    Enabled,
}

#[derive(Debug, Clone, Default)]
pub struct Observed {
    pub is_agent_running: bool,
    /// Of each of [`AGENT_UNITS`].
    pub agent_units: [Presence; 3],
    pub cloud_init: Presence,
    pub network_manager: Presence,
    pub networkd: Presence,
    pub resolved: Presence,
    /// ifupdown's files that set up a NIC, other than cloud-init's.
    pub ifupdown_files: Vec<String>,
    /// The network files that cloud-init wrote for this one server.
    pub cloud_init_network: Vec<String>,
    /// Whether a program is there that grows the root's file system.
    pub can_grow: bool,
    pub hosts: Vec<u8>,
    /// `None` if it is a link.
    pub resolv_conf: Option<Vec<u8>>,
    /// The files that make this one server what it is.
    pub identity: Vec<String>,
    /// Secrets and logins that someone may have put there on purpose.
    pub credentials: Vec<String>,
}

/// What the agent's own settings and files add to that.
pub struct Own<'a> {
    pub is_boot_enabled: bool,
    /// The folder that holds `boot-finished`.
    pub run_folder: &'a str,
    pub output_file: &'a str,
}

#[derive(Debug, PartialEq)]
pub enum Change {
    Systemctl { verb: &'static str, unit: &'static str },
    Write { path: &'static str, content: Vec<u8>, mode: u32, purpose: &'static str },
    Link { path: &'static str, target: String },
    MarkAsImage,
    Remove(String),
}

pub fn plan(observed: &Observed, own: &Own) -> (Vec<Change>, Vec<Problem>) {
    let mut plan = Plan::default();
    if observed.is_agent_running {
        plan.systemctl("stop", AGENT_UNITS[0]);
    }
    for (unit, presence) in AGENT_UNITS.into_iter().zip(observed.agent_units) {
        match presence {
            Presence::Enabled => {}
            Presence::Disabled => plan.systemctl("enable", unit),
            Presence::Absent => plan.report(
                Severity::Failure,
                format!("{unit} is not installed, and without it a new server cannot be reached; install the package"),
            ),
        }
    }
    if !own.is_boot_enabled {
        plan.write(SETTINGS_FILE, SETTINGS, 0o644, "switch the first boot on");
    }
    if observed.cloud_init == Presence::Enabled {
        let message = "cloud-init is enabled, so it keeps the network and the first boot; to hand \
                       them to the agent, remove cloud-init and run this again";
        plan.report(Severity::Warning, message.to_owned());
    } else {
        plan.dhcp(observed);
        plan.resolvers(observed);
    }
    if !observed.can_grow {
        let message = "the root's file system will not grow without resize2fs, xfs_growfs or btrfs; \
                       install e2fsprogs, xfsprogs or btrfs-progs, whichever fits it";
        plan.report(Severity::Warning, message.to_owned());
    }
    plan.changes.push(Change::MarkAsImage);
    plan.drop_block("/etc/hosts", &observed.hosts);
    plan.changes.extend(observed.identity.iter().cloned().map(Change::Remove));
    // Empty and not missing, or systemd would apply its presets and ask questions on the console.
    plan.write("/etc/machine-id", "", 0o444, "leave it empty, for systemd to fill at boot");
    if observed.cloud_init == Presence::Absent {
        plan.write(
            "/usr/local/bin/cloud-init",
            STAND_IN,
            0o755,
            "stand in for `cloud-init status`",
        );
        plan.link("/var/lib/cloud/instance", own.run_folder);
        plan.link("/var/log/cloud-init-output.log", own.output_file);
    }
    if !observed.credentials.is_empty() {
        let files = join(&observed.credentials, ", ");
        let message = format!("every new server will have {files}; delete what it should not have");
        plan.report(Severity::Warning, message);
    }
    (plan.changes, plan.problems)
}

#[derive(Default)]
struct Plan {
    changes: Vec<Change>,
    problems: Vec<Problem>,
}

impl Plan {
    /// A manager's own wait would last minutes for a NIC that gets no lease. The agent holds back
    /// network-online.target in its place.
    fn dhcp(&mut self, observed: &Observed) {
        const PURPOSE: &str = "run DHCP on every NIC";
        let (unit, presence, wait) = match (observed.network_manager, observed.networkd) {
            (Presence::Absent, Presence::Absent) => {
                let message = "neither systemd-networkd nor NetworkManager is installed, and a new \
                               server needs DHCP to reach its metadata; install one";
                return self.report(Severity::Failure, message.to_owned());
            }
            (presence @ Presence::Enabled, _) | (presence, Presence::Absent) => {
                let profile =
                    "/etc/NetworkManager/system-connections/metadata-agent-dhcp.nmconnection";
                self.write(profile, KEYFILE_PROFILE, 0o600, PURPOSE);
                self.write(
                    "/etc/NetworkManager/conf.d/metadata-agent-dhcp.conf",
                    KEYFILE_SETTINGS,
                    0o644,
                    PURPOSE,
                );
                ("NetworkManager.service", presence, "NetworkManager-wait-online.service")
            }
            (_, presence) => {
                self.write(
                    "/etc/systemd/network/80-metadata-agent-dhcp.network",
                    NETWORKD_PROFILE,
                    0o644,
                    PURPOSE,
                );
                ("systemd-networkd.service", presence, "systemd-networkd-wait-online.service")
            }
        };
        if presence != Presence::Enabled {
            self.systemctl("enable", unit);
        }
        self.systemctl("mask", wait);
        self.changes.extend(observed.cloud_init_network.iter().cloned().map(Change::Remove));
        for file in &observed.ifupdown_files {
            let message =
                format!("{file} has ifupdown set up a NIC, beside {unit}; take that NIC out of it");
            self.report(Severity::Warning, message);
        }
    }

    fn resolvers(&mut self, observed: &Observed) {
        let Some(file) = &observed.resolv_conf else { return };
        let foreign = Marked::parse(file).foreign_text();
        let is_fixed = |line: &str| line.starts_with("nameserver") && !line.contains("127.0.0.53");
        let has_servers = foreign.lines().any(is_fixed);
        if observed.resolved == Presence::Enabled && !has_servers {
            return self.link(RESOLV_CONF, "../run/systemd/resolve/stub-resolv.conf");
        }
        self.drop_block(RESOLV_CONF, file);
        if has_servers && !foreign.contains("NetworkManager") {
            let message = "every new server will use the resolvers in /etc/resolv.conf; if they \
                           answer only here, delete that file and run this again";
            self.report(Severity::Warning, message.to_owned());
        }
    }

    fn drop_block(&mut self, path: &'static str, file: &[u8]) {
        let marked = Marked::parse(file);
        if !marked.lines.is_empty() {
            let (content, purpose) =
                (marked.with_lines(&[], Place::Bottom), "take the agent's block out");
            self.changes.push(Change::Write { path, content, mode: 0o644, purpose });
        }
    }

    fn systemctl(&mut self, verb: &'static str, unit: &'static str) {
        self.changes.push(Change::Systemctl { verb, unit });
    }

    fn write(&mut self, path: &'static str, content: &str, mode: u32, purpose: &'static str) {
        self.changes.push(Change::Write { path, content: content.into(), mode, purpose });
    }

    fn link(&mut self, path: &'static str, target: &str) {
        self.changes.push(Change::Link { path, target: target.to_owned() });
    }

    fn report(&mut self, severity: Severity, message: String) {
        self.problems.push(Problem { severity, message });
    }
}

impl Change {
    /// As an order.
    pub fn describe(&self) -> String {
        match self {
            Self::Systemctl { verb, unit } => format!("{verb} {unit}"),
            Self::Write { path, purpose, .. } => format!("write {path}, to {purpose}"),
            Self::Link { path, target } => format!("link {path} to {target}"),
            Self::MarkAsImage => {
                "mark the disk as an image, so that its next boot is a first boot".to_owned()
            }
            Self::Remove(path) => format!("remove {path}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Presence::{Absent, Disabled, Enabled};
    use super::*;

    fn usual() -> Observed {
        Observed {
            agent_units: [Enabled; 3],
            networkd: Disabled,
            can_grow: true,
            ..Observed::default()
        }
    }

    /// A line for each change and problem.
    fn outcome(observed: &Observed) -> String {
        let own = Own { is_boot_enabled: false, run_folder: "/run/a", output_file: "/var/log/a" };
        let (changes, problems) = plan(observed, &own);
        let problems = problems.iter().map(|it| format!("{}: {}", it.severity.name(), it.message));
        join(changes.iter().map(Change::describe).chain(problems), "\n")
    }

    #[test]
    fn fits_the_image_to_what_is_installed() {
        let managers =
            |network_manager, networkd| Observed { network_manager, networkd, ..usual() };
        let cloud_init = |cloud_init| Observed { cloud_init, ..usual() };
        let resolvers =
            |resolved, file: &str| Observed { resolved, resolv_conf: Some(file.into()), ..usual() };
        for (observed, present, absent) in [
            (usual(), "enable systemd-networkd.service", "warning"),
            (managers(Enabled, Enabled), ".nmconnection", "networkd"),
            (managers(Disabled, Enabled), "dhcp.network", "enable "),
            (managers(Disabled, Absent), "enable NetworkManager.service", "networkd"),
            (managers(Absent, Absent), "error: neither", "dhcp"),
            (cloud_init(Absent), "/usr/local/bin/cloud-init", "warning"),
            (cloud_init(Disabled), "dhcp.network", "cloud-init"),
            (cloud_init(Enabled), "warning: cloud-init is enabled", "dhcp"),
            (resolvers(Enabled, ""), "link /etc/resolv.conf", "warning"),
            (resolvers(Enabled, "nameserver 10.0.0.1"), "warning: every new", "link /etc/resolv"),
            (resolvers(Absent, ""), "mark the disk", "resolv.conf"),
            (
                Observed { agent_units: [Enabled, Absent, Enabled], ..usual() },
                "error: metadata-agent-boot.service",
                "stop",
            ),
        ] {
            let found = outcome(&observed);
            assert!(found.contains(present) && !found.contains(absent), "{observed:?}\n{found}");
        }
    }

    #[test]
    fn the_host_keys_go_only_once_a_boot_would_make_new_ones() {
        let identity = vec!["/etc/ssh/ssh_host_rsa_key".to_owned()];
        let found = outcome(&Observed {
            is_agent_running: true,
            agent_units: [Disabled; 3],
            identity,
            ..usual()
        });
        let order =
            ["stop ", "enable metadata-agent-boot", "90-image", "dhcp", "mark the", "ssh_host"];
        assert!(order.map(|part| found.find(part).unwrap()).is_sorted(), "{found}");
    }
}
