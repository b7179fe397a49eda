//! User data: bytes to checked parts and keys, with a line for each problem. No I/O.

pub mod config;
mod encoding;
mod envelope;
mod keys;
pub mod limits;
mod login;
mod merge;
mod mime;
mod order;
mod part;
mod problem;
mod report;
mod script;
mod secret;
#[cfg(test)]
mod tests;
mod yaml;

pub use config::Config;
pub use problem::{Area, Failure, Problem, Severity};
pub use secret::Secret;

use part::{Kind, Part};
use report::{Checked, Report};
use yaml::{Entry, Value};

/// What the user data asks for, and what is wrong with it.
#[derive(Debug, Default, PartialEq)]
pub struct UserData {
    /// Every `#cloud-config` part, merged. It holds only what passed its checks.
    pub config: Config,
    /// Sorted by name. `runcmd` takes its place among them under the name "runcmd".
    pub scripts: Vec<Script>,
    /// Everything that its author should hear of, by line.
    pub problems: Vec<Problem>,
    /// The items that were left out because their meaning is unclear. Each is also a problem.
    pub failures: Vec<Failure>,
    /// What cloud-init would carry out and the agent does not: `key`, `key.sub_key` or a format.
    pub unsupported: Vec<String>,
    /// Keys that cloud-init does not know either. Each is also a problem.
    pub unknown: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Script {
    /// Safe as a file name, and unique among the scripts.
    pub name: String,
    pub frequency: Frequency,
    /// With Unix line ends. One that does not start with `#!` is for `/bin/sh`.
    pub body: Secret<Vec<u8>>,
}

/// In the order in which the kinds run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Frequency {
    /// Once on this disk, even if it becomes another instance.
    PerOnce,
    PerBoot,
    PerInstance,
    /// An ordinary script: once for an instance, sorted together with `runcmd`.
    User,
}

/// How a cloud treats user data.
pub struct Cloud {
    pub name: &'static str,
    /// `None` where the cloud documents no limit.
    pub max_bytes: Option<usize>,
    /// cloud-init decodes base64 there.
    pub decodes_base64: bool,
}

/// Takes the bytes as the cloud serves them. Whatever is wrong with them is in the result.
pub fn read(bytes: &[u8]) -> UserData {
    read_for(bytes, &[])
}

/// As [`read`], with the further problems that the data has on the clouds that it may be meant for.
pub fn read_for(bytes: &[u8], clouds: &[Cloud]) -> UserData {
    let report = Report::default();
    let (mut merged, mut scripts) = (Vec::new(), Vec::new());
    if bytes.len() <= limits::MAX_BYTES {
        envelope::check_size(bytes.len(), clouds, &report);
    }
    for (number, mut part) in (1..).zip(envelope::open(bytes, clouds, &report).unwrap_or_default())
    {
        match part.identify(&report) {
            Ok(Kind::Config) => drop(add_config(&mut merged, &part, &report)),
            Ok(Kind::Script(frequency)) => {
                scripts.push(script::read(&part, frequency, number, &scripts, &report));
            }
            Ok(Kind::Unsupported(format)) => report.unsupported(format),
            Ok(Kind::Empty) | Err(_) => {}
        }
    }
    scripts.sort_by(|a, b| a.name.cmp(&b.name));
    let config = keys::read(&merged, &report);
    order::check(&config, &report);
    login::check(&config, &scripts, &merged, &report);
    UserData { config, scripts, ..report.finish() }
}

fn add_config(merged: &mut Vec<Entry>, part: &Part, report: &Report) -> Checked<()> {
    let Some(root) = yaml::parse(&part.body, part.place, report)? else { return Ok(()) };
    let kind = root.kind();
    let Value::Map(entries) = root.value else {
        let message = format!(
            "the cloud-config is {kind} and not a mapping, so cloud-init drops it; write keys such \
             as `runcmd:` at the start of a line, with a space or a line break after the colon"
        );
        return Err(report.fail(Area::Input, root.place, &message));
    };
    let entries = keys::known_at_top(entries, report);
    merge::add_part(merged, entries, part.merge_type.as_deref(), part.place, report)
}
