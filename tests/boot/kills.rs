//! A whole first boot, cut off at each point at which it makes something last or runs a command.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use nix::libc;
use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;

use crate::support::*;

/// A file is synced just before and just after it gets its name.
const POINTS: [libc::c_long; 3] = [libc::SYS_fsync, libc::SYS_wait4, libc::SYS_syncfs];
const COMMANDS: [&str; 4] = ["script", "one", "two", "shutdown -r now"];

/// Returns false if the program ended before it came to so many points.
// Unsafe because a child can ask to be traced only between fork and exec.
#[allow(unsafe_code)]
fn kill_at_point(command: &mut Command, point: usize) -> bool {
    // SAFETY: the closure makes one system call and allocates nothing.
    unsafe { command.pre_exec(|| Ok(ptrace::traceme()?)) };
    #[expect(clippy::zombie_processes, reason = "waitpid reaps it")]
    let child =
        command.process_group(0).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let pid = Pid::from_raw(child.id().cast_signed());
    waitpid(pid, None).unwrap();
    ptrace::setoptions(pid, Options::PTRACE_O_TRACESYSGOOD | Options::PTRACE_O_EXITKILL).unwrap();
    // Each call stops the program twice, on its way in and out.
    let mut stops = 0;
    while stops <= 2 * point {
        ptrace::syscall(pid, None).unwrap();
        if let WaitStatus::Exited(_, code) = waitpid(pid, None).unwrap() {
            assert_eq!(code, 0);
            return false;
        }
        let call = read(&format!("/proc/{pid}/syscall"));
        stops += usize::from(POINTS.iter().any(|it| call.starts_with(&format!("{it} "))));
    }
    killpg(pid, Signal::SIGKILL).unwrap();
    while waitpid(Pid::from_raw(-pid.as_raw()), None).is_ok() {}
    true
}

#[test]
fn the_next_boot_finishes_the_rest_and_runs_no_command_twice() {
    let config = format!(
        "write_files: [{{path: /srv/new/a, content: a}}, {{path: /srv/new/a, content: b, append: true}}, \
         {{path: /etc/list, content: c, append: true}}, {{path: /etc/list, content: d, append: true}}]\n\
         hostname: chosen\nssh_authorized_keys: ['{}']\nssh_pwauth: false\n\
         runcmd: [echo one >>/trace, echo two >>/trace]\npower_state: {{mode: reboot}}",
        ssh_key(9)
    );
    let script = "#!/bin/sh\necho script >>/trace";
    let user_data = multipart(&[("x-shellscript", script), ("cloud-config", &config)]);
    let state = |server: &NewServer| {
        let mut files = files_below(&["/etc", "/srv", "/var/lib"]);
        files.retain(|path, _| {
            ![JOURNAL, "/var/lib/metadata-agent/first-boot-commands.json"].contains(&&path[..])
        });
        (files, server.hostname())
    };
    let (mut expected, mut point, mut was_killed) = (None, 0, true);
    on_new_server(&user_data, |server| {
        // So that the commands can be waited for once the agent is dead.
        nix::sys::prctl::set_child_subreaper(true).unwrap();
        stand_in("shutdown", "");
        server.agent("boot").ok();
        assert_eq!(trace(), COMMANDS.join(", "));
        expected = Some(state(server));
    });
    // Outside its namespace, the call above has run the whole test.
    let Some(expected) = expected else { return };
    while was_killed {
        on_new_server(&user_data, |server| {
            stand_in("shutdown", "");
            was_killed = kill_at_point(&mut server.command("boot"), point);
            if point % 2 == 0 {
                server.reboot();
            }
            let errors = server.agent("boot").err;
            assert_eq!(state(server), expected, "killed at point {point}\n{errors}");
            // The one command that was about to begin may be lost, and is then reported.
            let ran = Vec::from_iter(COMMANDS.into_iter().filter(|it| trace().contains(it)));
            assert_eq!(trace(), ran.join(", "), "killed at point {point}");
            let is_reported = read(JOURNAL).contains("cut off");
            assert!(ran.len() + usize::from(is_reported) >= COMMANDS.len(), "{point}: {ran:?}");
        });
        point += 1;
    }
    assert!(point > 40, "only {point} points");
}
