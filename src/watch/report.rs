//! The daemon's problems: each is logged once, and kept under /run for `status` while it lasts.

use super::notify;
use crate::engine::Outcome;
use crate::error::Error;
use crate::host::process::Identity;

use crate::plan::Severity;

use crate::store::watch_report::{self, Report};

/// Where a problem was found. A new finding replaces the last one from the same place.
#[derive(Clone, Copy)]
pub enum Topic {
    Service,
    Api,
    Lock,
    Fights,
    Links,
    Files,
}

#[derive(Default)]
pub struct Reporter {
    problems: [Vec<(Severity, String)>; 6],
    published: Option<Vec<String>>,
}

impl Reporter {
    pub fn set(&mut self, topic: Topic, problems: Vec<(Severity, String)>) {
        for problem in &problems {
            match problem {
                _ if self.problems.iter().any(|known| known.contains(problem)) => {}
                (Severity::Notice, message) => log::info!("{message}"),
                (Severity::Warning | Severity::Fault, message) => log::warn!("{message}"),
                (Severity::Failure, message) => log::error!("{message}"),
            }
        }
        self.problems[topic as usize] = problems;
    }

    /// An outage is logged when it starts and when it ends, however its cause changes between.
    pub fn set_outage(&mut self, topic: Topic, error: Option<Error>) {
        let name =
            if matches!(topic, Topic::Api) { "the provider's API" } else { "the metadata service" };
        let current = &mut self.problems[topic as usize];
        match (&error, current.is_empty()) {
            (Some(error), true) => log::warn!("{error}. Nothing is removed meanwhile"),
            (Some(error), false) => crate::logging::debug!("{error}"),
            (None, false) => log::info!("{name} answers again"),
            (None, true) => {}
        }
        *current = Vec::from_iter(error.map(|error| (Severity::Warning, error.message)));
    }

    pub fn set_pass(&mut self, outcome: &Outcome, covers_files: bool) {
        let list = |of_links: bool| {
            let problems = outcome.plan.problems.iter();
            let problems = problems.filter(|problem| {
                outcome.link_problems.iter().flatten().any(|known| known == *problem) == of_links
            });
            problems.map(|problem| (problem.severity, problem.message.clone())).collect()
        };
        if outcome.link_problems.is_some() {
            self.set(Topic::Links, list(true));
        }
        if covers_files {
            self.set(Topic::Files, list(false));
        }
    }

    pub fn summary(&self) -> String {
        self.serious().next().cloned().unwrap_or_else(|| "in step with the metadata".to_owned())
    }

    pub fn publish(&mut self) {
        if self.published.as_ref().is_some_and(|published| self.serious().eq(published)) {
            return;
        }
        let report =
            Report { process: Identity::own(), problems: self.serious().cloned().collect() };
        if watch_report::store(&report).is_ok() {
            self.published = Some(report.problems);
            notify::status(&self.summary());
        }
    }

    fn serious(&self) -> impl Iterator<Item = &String> {
        let all = self.problems.iter().flatten();
        all.filter(|(severity, _)| *severity != Severity::Notice).map(|(_, message)| message)
    }
}
