//! Becoming root in a user namespace, and making further namespaces there.

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::fcntl::{OFlag, open};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use nix::unistd::{getegid, geteuid, write};

const ENTERED: &str = "METADATA_AGENT_IN_USER_NAMESPACE";

pub const HOW_TO_ALLOW: &str = "\
This system does not let this user create user namespaces. Allow them until the next boot:
  Ubuntu 24.04 and later:  sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
  Debian 10:               sudo sysctl kernel.unprivileged_userns_clone=1
  others:                  sudo sysctl user.max_user_namespaces=10000
  Docker:                  start the container with --privileged
In the first two cases it also works as root, and still touches nothing outside its namespaces.";

pub fn is_entered() -> bool {
    std::env::var_os(ENTERED).is_some()
}

/// This program once more, as root of a new user namespace that has no network.
pub fn this_program() -> io::Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.env(ENTERED, "1");
    as_user(&mut command, 0, CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS);
    Ok(command)
}

/// Makes `command` run in a new user namespace, in which the caller has this id.
// Unsafe because only a process with one thread can do so, which means between fork and exec.
#[allow(unsafe_code)]
pub fn as_user(command: &mut Command, id: u32, others: CloneFlags) {
    let files = [
        (c"/proc/self/setgroups", "deny".to_owned()),
        (c"/proc/self/uid_map", format!("{id} {} 1", geteuid())),
        (c"/proc/self/gid_map", format!("{id} {} 1", getegid())),
    ];
    let enter = move || {
        unshare(CloneFlags::CLONE_NEWUSER | others)?;
        for (path, text) in &files {
            write(open(*path, OFlag::O_WRONLY, Mode::empty())?, text.as_bytes())?;
        }
        Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)
    };
    // SAFETY: `enter` makes only system calls; it takes no lock and allocates nothing.
    unsafe { command.pre_exec(enter) };
}

/// Runs the whole of the calling test in a user namespace, once, and fails if it fails there.
pub fn rerun_this_test() {
    thread_local!(static HAS_RUN: Cell<bool> = const { Cell::new(false) });
    if HAS_RUN.replace(true) {
        return;
    }
    let thread = std::thread::current();
    let name = thread.name().expect("the test runner names each thread after its test");
    let output = this_program()
        .and_then(|mut test| test.args(["--exact", name, "--nocapture"]).output())
        .unwrap_or_else(|error| panic!("cannot make a namespace: {error}\n{HOW_TO_ALLOW}"));
    let report = String::from_utf8_lossy(&output.stdout);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && report.contains(" 1 passed;"), "{report}{errors}");
    eprint!("{errors}");
}

/// Runs `task` on a thread of its own, so that the namespaces it enters end with it.
pub fn apart<T: Send>(task: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(task).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// The network namespace of another host. Sockets made in it stay in it.
pub struct OtherHost(pub File);

impl OtherHost {
    pub fn new() -> Self {
        apart(|| {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            Self(File::open("/proc/thread-self/ns/net").unwrap())
        })
    }

    pub fn run<T: Send>(&self, task: impl FnOnce() -> T + Send) -> T {
        apart(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
            task()
        })
    }
}
