//! One pass over the steps: observe, plan and, unless it is a preview, perform.

use std::io;

use crate::config::{HostnameMode, Settings, SshMode, SshSettings};
use crate::host::network::Network;
use crate::host::{self, explain};
use crate::instance::Instance;
use crate::plan::network::{Interest, Observed};
use crate::plan::{self, Change, Memory, Plan, Problem, Severity, Step};
use crate::store::state::{OpenState, State};
use crate::store::{self, resolver_reload};

/// A change can uncover the next, as when a link comes up without its routes.
const MAX_ROUNDS: usize = 5;

#[derive(Debug, Clone, Copy, Default)]
pub struct Scope {
    pub hostname: bool,
    /// Links, addresses and routes.
    pub links: bool,
    pub dns: bool,
    pub ssh: bool,
    pub facts: bool,
}

impl Scope {
    pub fn of(steps: &[Step]) -> Self {
        let [hostname, network, ssh, facts] = Step::ALL.map(|step| steps.contains(&step));
        Self { hostname, links: network, dns: network, ssh, facts }
    }
}

pub(super) struct Pass<'a> {
    pub network: &'a mut Network,
    /// `None` in a preview.
    allows: Option<&'a dyn Fn(&Change) -> bool>,
    pub state: OpenState,
    result: Plan,
    pub link_problems: Vec<Problem>,
    /// Changes that failed or were held back.
    unmade: Vec<Change>,
}

impl<'a> Pass<'a> {
    pub fn previewing(network: &'a mut Network) -> Self {
        let (state, result) = (OpenState::default(), Plan::default());
        Self { network, allows: None, state, result, link_problems: Vec::new(), unmade: Vec::new() }
    }

    pub fn applying(network: &'a mut Network, allows: &'a dyn Fn(&Change) -> bool) -> Self {
        Self { allows: Some(allows), ..Self::previewing(network) }
    }

    /// The changes that were made, or that would be.
    pub fn finish(mut self) -> Plan {
        self.store_state();
        self.result
    }

    /// Returns the network as it was left, if it was looked at.
    pub fn run(
        &mut self,
        instance: &Instance,
        settings: &Settings,
        scope: Scope,
    ) -> Option<Observed> {
        let hostname = scope.hostname && settings.hostname.mode != HostnameMode::Off;
        let ssh = scope.ssh && settings.ssh.mode != SshMode::Off;
        if hostname || ssh {
            self.load_state();
        }
        if hostname && let Some(observed) = self.read("the hostname", host::hostname::observe()) {
            let (plan, memory) = plan::hostname::plan(
                instance,
                &settings.hostname,
                &observed,
                &self.state.now.hostname,
            );
            self.perform_remembering(plan, memory, |state| &mut state.hostname);
        }
        let plan_links = |seen: &Observed| plan::network::plan(instance, &settings.network, seen);
        let problems_before = self.result.problems.len();
        let observed =
            scope.links.then(|| self.links(&Interest::of(instance), &plan_links)).flatten();
        self.link_problems = self.result.problems.iter().skip(problems_before).cloned().collect();
        if scope.dns
            && let Some(observed) =
                self.read("/etc/resolv.conf", host::dns::observe(resolver_reload::is_due()))
        {
            self.perform(plan::dns::plan(instance, &settings.network.dns, &observed));
        }
        if ssh && plan::ssh::is_due(instance, &settings.ssh, &self.state.now.ssh) {
            self.ssh(instance, &settings.ssh);
        }
        for flaw in instance.flaws.iter().filter(|flaw| ssh && !flaw.taints_document()) {
            self.result.report(Severity::Warning, flaw.message.clone());
        }
        observed
    }

    pub fn links(
        &mut self,
        interest: &Interest,
        planner: &dyn Fn(&Observed) -> Plan,
    ) -> Option<Observed> {
        let (mut rounds_left, mut has_retried) = (MAX_ROUNDS, false);
        loop {
            let mut ledger = store::addresses::load();
            let observed = self.network.observe(interest, &ledger);
            let observed = self.read("the network's state", observed)?;
            let plan = planner(&observed);
            let stored = ledger.clone();
            ledger.prepare(&observed, &plan.changes);
            if self.allows.is_some()
                && ledger != stored
                && let Err(error) = store::addresses::store(&ledger)
            {
                // The kernel's mark still says whose they are, so the addresses are added anyway.
                self.fail(&format!("record its addresses in {}", store::RUN), &error);
            }
            let (made, problems) = (self.result.changes.len(), self.result.problems.len());
            self.unmade.clear();
            let (stored, planned) = (ledger.clone(), plan.changes.clone());
            self.perform(plan);
            planned.iter().for_each(|change| {
                ledger.note(change, self.result.changes[made..].contains(change))
            });
            if self.allows.is_some() && ledger != stored {
                store::addresses::store(&ledger).ok();
            }
            rounds_left -= 1;
            // A change also fails when another program has just removed what it rests on.
            let is_worth_a_retry =
                !self.unmade.is_empty() && !std::mem::replace(&mut has_retried, true);
            let is_settled = self.result.changes.len() == made && !is_worth_a_retry;
            if self.allows.is_none() || rounds_left == 0 || is_settled {
                return Some(observed);
            }
            // Only the last round's problems remain: a missing NIC may have come meanwhile.
            self.result.problems.truncate(problems);
        }
    }

    fn ssh(&mut self, instance: &Instance, settings: &SshSettings) {
        match host::ssh::read(&settings.user) {
            Ok(file) => {
                let (plan, memory) =
                    plan::ssh::plan(instance, settings, &file, &self.state.now.ssh);
                self.perform_remembering(plan, memory, |state| &mut state.ssh);
            }
            Err(error) => {
                let is_unprivileged =
                    self.allows.is_none() && error.kind() == io::ErrorKind::PermissionDenied;
                let has_no_keys = instance.ssh_keys.is_empty() && !settings.from_api;
                let severity = match settings.mode {
                    SshMode::Auto if has_no_keys => return,
                    _ if is_unprivileged => Severity::Notice,
                    SshMode::Sync => Severity::Failure,
                    _ => Severity::Warning,
                };
                let message = format!(
                    "{}'s authorized_keys is left alone: {}",
                    settings.user,
                    explain(&error)
                );
                self.result.report(severity, message);
            }
        }
    }

    pub fn load_state(&mut self) {
        self.state = OpenState::load(self.allows.is_some(), &mut self.result);
    }

    pub fn store_state(&mut self) {
        self.state.store(&mut self.result);
    }

    /// What is known afterwards can wait for the end of the pass, which saves a sync to disk.
    fn perform_remembering<T: PartialEq>(
        &mut self,
        plan: Plan,
        memory: Memory<T>,
        field: fn(&mut State) -> &mut T,
    ) {
        let unmade_before = self.unmade.len();
        if !plan.changes.is_empty() && *field(&mut self.state.now) != memory.before {
            *field(&mut self.state.now) = memory.before;
            self.store_state();
        }
        self.perform(plan);
        if self.unmade.len() == unmade_before {
            *field(&mut self.state.now) = memory.after;
        }
    }

    /// Carries on past a change that fails.
    pub fn perform(&mut self, plan: Plan) {
        let Some(allows) = self.allows else { return self.result.append(plan) };
        self.result.append(Plan { changes: Vec::new(), problems: plan.problems });
        for change in plan.changes {
            if !allows(&change) || self.lacks_groundwork(&change, allows) {
                self.unmade.push(change);
                continue;
            }
            match self.make(&change) {
                Ok(true) => self.result.changes.push(change),
                Ok(false) => {}
                Err(error) => {
                    let action = format!(
                        "{} {} {}",
                        change.action().name(),
                        change.topic().1,
                        change.detail()
                    );
                    self.fail(&action, &error);
                    self.unmade.push(change);
                }
            }
        }
    }

    /// A way in stays until its successor is there, and a route waits for what was held back.
    fn lacks_groundwork(&self, change: &Change, allows: &dyn Fn(&Change) -> bool) -> bool {
        let mut unmade = self.unmade.iter().filter(|other| other.device().is_some());
        match change {
            Change::AddRoute { device, route, .. } => unmade.any(|other| {
                let is_needed = match other {
                    Change::AddAddress { net, .. } => route.source == Some(net.addr()),
                    other => {
                        matches!(other, Change::LinkUp { .. }) && other.device() == Some(device)
                    }
                };
                is_needed && !allows(other)
            }),
            _ => change.awaits_replacement() && unmade.next().is_some(),
        }
    }

    fn make(&mut self, change: &Change) -> io::Result<bool> {
        match change {
            Change::KernelHostname { to, .. } => host::hostname::set_in_kernel(to)?,
            Change::HostnameFile { to } => host::hostname::write_file(to)?,
            Change::Hosts { content, .. } => host::hostname::write_hosts(content)?,
            Change::ResolvConf { content, .. } => host::dns::write_resolv_conf(content)?,
            Change::Resolved { content, .. } => {
                resolver_reload::set_due(true)?;
                host::dns::set_drop_in(content.as_deref())?;
                resolver_reload::set_due(false)?;
            }
            Change::AuthorizedKeys { user, content, .. } => host::ssh::write(user, content)?,
            _ => return self.network.perform(change),
        }
        Ok(true)
    }

    pub fn read<T>(&mut self, what: &str, outcome: io::Result<T>) -> Option<T> {
        outcome.map_err(|error| self.fail(&format!("read {what}"), &error)).ok()
    }

    fn fail(&mut self, action: &str, error: &io::Error) {
        self.result.report(Severity::Failure, format!("cannot {action}: {}", explain(error)));
    }
}
