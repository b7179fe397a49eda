//! Other processes: running one under a time limit, and recognising one again.

use std::net::IpAddr;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

use super::read_word;
use crate::waiting;

pub const PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// Between asking a program to end and ending it.
const GRACE: Duration = Duration::from_secs(1);
const MAX_ANCESTORS: usize = 64;

/// A process id, with the start time that tells it from a later process of the same id.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub pid: i32,
    started: Option<String>,
}

/// Runs a program in a process group of its own. The error completes a sentence about the program.
pub fn run(command: &mut Command, limit: Duration) -> Result<(), String> {
    let spawned = command.stdin(Stdio::null()).process_group(0).spawn();
    let mut child = spawned.map_err(|error| format!("could not start: {error}"))?;
    let _wait = waiting::on(command.get_program().to_string_lossy());
    let group = Pid::from_raw(child.id().cast_signed());
    let mut wait = |limit: Duration| {
        let (deadline, mut pause) = (Instant::now() + limit, Duration::from_micros(200));
        loop {
            match child.try_wait().transpose() {
                None if Instant::now() < deadline => waiting::sleep(pause),
                outcome => return outcome,
            }
            pause = (pause * 2).min(Duration::from_millis(50));
        }
    };
    match wait(limit) {
        Some(Ok(status)) if status.success() => Ok(()),
        Some(Ok(status)) => Err(format!("failed with {status}")),
        Some(Err(error)) => Err(format!("could not be waited for: {error}")),
        None => {
            for signal in [Signal::SIGTERM, Signal::SIGKILL] {
                killpg(group, signal).ok();
                wait(GRACE);
            }
            Err(format!("was stopped after {}", humantime::format_duration(limit)))
        }
    }
}

impl Identity {
    pub fn own() -> Self {
        let pid = Pid::this().as_raw();
        Self { pid, started: stat_field(pid, START_TIME) }
    }

    pub fn is_running(&self) -> bool {
        match stat_field(self.pid, START_TIME) {
            None => self.pid > 0 && kill(Pid::from_raw(self.pid), None) == Err(nix::Error::EPERM),
            started => {
                started == self.started && stat_field(self.pid, STATE).as_deref() != Some("Z")
            }
        }
    }
}

// Fields of /proc/PID/stat, counted from the one after the program's name.
const STATE: usize = 0;
const PARENT: usize = 1;
const START_TIME: usize = 19;

fn stat_field(pid: i32, field: usize) -> Option<String> {
    let stat = read_word(format!("/proc/{pid}/stat"))?;
    Some(stat.rsplit_once(')')?.1.split_ascii_whitespace().nth(field)?.to_owned())
}

/// The local address of the SSH session that this process runs in. `sudo` drops the variable that
/// tells, so the ancestors are asked too.
pub fn ssh_session_address() -> Option<IpAddr> {
    let parent = |pid: &i32| stat_field(*pid, PARENT)?.parse().ok();
    std::iter::successors(Some(Pid::this().as_raw()), parent).take(MAX_ANCESTORS).find_map(|pid| {
        let environment = read_word(format!("/proc/{pid}/environ"))?;
        let value =
            environment.split('\0').find_map(|pair| pair.strip_prefix("SSH_CONNECTION="))?;
        value.split(' ').nth(2)?.split('%').next()?.parse().ok()
    })
}
