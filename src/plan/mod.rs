//! Decides what to change: wanted, observed and settings in, changes out. No I/O and no clock.

mod area;
pub mod boot;
mod change;
pub mod dns;
pub mod hostname;
pub mod image;
pub mod network;
pub mod peers;
pub mod ssh;
pub mod sshd;

pub use area::{Area, Scope, Seen, State, area};
pub use change::{Action, Change, Rank};

use crate::instance::Instance;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Step {
    Hostname,
    Network,
    Ssh,
    Facts,
}

impl Step {
    pub const ALL: [Self; 4] = [Self::Hostname, Self::Network, Self::Ssh, Self::Facts];

    /// Naming no step means all of them.
    pub fn chosen(only: &[Self]) -> &[Self] {
        if only.is_empty() { &Self::ALL } else { only }
    }
}

/// Changes in the order in which to make them, and what stands in the way.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Plan {
    pub changes: Vec<Change>,
    pub problems: Vec<Problem>,
}

/// The message gives the cause, then the remedy.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub severity: Severity,
    pub message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// Something is left as it is, on purpose.
    Notice,
    Warning,
    /// The agent has done what it may, and yet the server does not work as its metadata says.
    Fault,
    /// The server cannot be brought in line with its metadata.
    Failure,
}

/// What a step must remember. `before` is stored ahead of its changes, so that a run that is killed
/// among them leaves enough for the next one to finish.
#[derive(Debug, Clone, PartialEq)]
pub struct Memory<T> {
    pub before: T,
    pub after: T,
}

impl Plan {
    /// A warning for each odd value in the metadata.
    pub fn for_flaws(instance: &Instance) -> Self {
        let mut plan = Self::default();
        instance.flaws.iter().for_each(|flaw| plan.report(Severity::Warning, flaw.warning()));
        plan
    }

    pub fn report(&mut self, severity: Severity, message: String) {
        let problem = Problem { severity, message };
        if !self.problems.contains(&problem) {
            self.problems.push(problem);
        }
    }

    pub fn append(&mut self, other: Self) {
        self.changes.extend(other.changes);
        for Problem { severity, message } in other.problems {
            self.report(severity, message);
        }
    }

    /// Adds a later pass over the same steps, whose problems are the ones that remain.
    pub fn follow_with(&mut self, later: Self) {
        self.changes.extend(later.changes);
        self.problems
            .retain(|problem| !matches!(problem.severity, Severity::Failure | Severity::Fault));
        self.append(Self { changes: Vec::new(), problems: later.problems });
    }

    pub fn has_failed(&self) -> bool {
        self.problems.iter().any(|problem| problem.severity == Severity::Failure)
    }

    pub fn has_fault(&self) -> bool {
        self.problems.iter().any(|problem| problem.severity == Severity::Fault)
    }

    pub fn differs(&self) -> bool {
        !self.changes.is_empty() || self.has_failed()
    }
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Notice => "notice",
            Self::Warning | Self::Fault => "warning",
            Self::Failure => "error",
        }
    }
}

impl<T: Clone> Memory<T> {
    fn of(record: T) -> Self {
        Self { before: record.clone(), after: record }
    }
}

/// Whether two lists hold the same items, in any order.
fn same_items<T: PartialEq>(a: &[T], b: &[T]) -> bool {
    a.iter().all(|item| b.contains(item)) && b.iter().all(|item| a.contains(item))
}
