//! Which process `watch` is, and the problems that it has now.

use std::io;

use serde::{Deserialize, Serialize};

use super::WATCH_REPORT;
use crate::host::process::Identity;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub process: Identity,
    pub problems: Vec<String>,
}

pub fn exists_since_boot() -> bool {
    WATCH_REPORT.exists()
}

/// `None` unless `watch` runs.
pub fn load() -> Option<Report> {
    WATCH_REPORT.load().filter(|report: &Report| report.process.is_running())
}

pub fn store(report: &Report) -> io::Result<()> {
    WATCH_REPORT.store(report)
}
