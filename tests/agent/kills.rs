//! `apply` killed before each of its system calls in turn.

use std::collections::BTreeMap;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;

use crate::support::server::files_below;
use crate::support::*;

/// Returns false if the program ended before it made so many calls.
// Unsafe because a child can ask to be traced only between fork and exec.
#[allow(unsafe_code)]
fn kill_before_call(command: &mut Command, call: usize) -> bool {
    // SAFETY: the closure makes one system call and allocates nothing.
    unsafe { command.pre_exec(|| Ok(ptrace::traceme()?)) };
    #[expect(clippy::zombie_processes, reason = "waitpid reaps it")]
    let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let pid = Pid::from_raw(child.id().cast_signed());
    waitpid(pid, None).unwrap();
    ptrace::setoptions(pid, Options::PTRACE_O_TRACESYSGOOD | Options::PTRACE_O_EXITKILL).unwrap();
    // Each call stops the program twice, on its way in and out.
    for _ in 0..=2 * call {
        ptrace::syscall(pid, None).unwrap();
        if let WaitStatus::Exited(_, code) = waitpid(pid, None).unwrap() {
            assert_eq!(code, 0);
            return false;
        }
    }
    kill(pid, Signal::SIGKILL).unwrap();
    waitpid(pid, None).unwrap();
    true
}

fn files() -> BTreeMap<String, String> {
    let mut files = files_below(&["/etc", "/var/lib", "/run/metadata-agent"]);
    // These two hold the uptime and the links' indexes, and are rewritten on the way.
    for name in ["metadata.json", "addresses.json"] {
        if let Some(text) = files.remove(&format!("/run/metadata-agent/{name}")) {
            serde_json::from_str::<serde_json::Value>(&text).unwrap();
        }
    }
    files
}

/// Kills the run that takes a server from `earlier`, if any, to `cloud`.
fn survives_every_kill<C: Cloud + Sync>(earlier: Option<&C>, cloud: &C, at_least: usize) {
    let prepare = |server: &Server| {
        server.configure("[ssh]\nmode = 'sync'");
        server.net.add_address("eth1", "10.200.0.1/32");
        if let Some(earlier) = earlier {
            server.become_instance(earlier);
            server.agent("apply").ok();
            server.become_instance(cloud);
        }
    };
    on_server(cloud, |server| {
        prepare(server);
        let before = files();
        server.agent("apply").ok();
        let end = (server.hostname(), server.net.state(), files());

        let mut calls = 0;
        let mut was_killed = true;
        while was_killed {
            on_server(cloud, |server| {
                prepare(server);
                was_killed = kill_before_call(&mut server.command("apply"), calls);
                for (path, text) in files() {
                    let is_whole =
                        [&before, &end.2].iter().any(|all| all.get(&path) == Some(&text))
                            || path.ends_with("/state.json") && text.ends_with("}}")
                            || path.ends_with(".metadata-agent");
                    assert!(is_whole, "before call {calls}, {path} holds {text:?}");
                }
                server.agent("apply").ok();
                assert_eq!((server.hostname(), server.net.state(), files()), end, "call {calls}");
                server.agent("revert").ok();
                assert_eq!(server.net.state(), ["eth1 10.200.0.1/32"], "call {calls}");
            });
            calls += 1;
        }
        eprintln!("killed at {} points", calls - 1);
        assert!(calls > at_least, "only {calls} points");
    });
}

#[test]
fn during_a_first_run_on_hetzner() {
    survives_every_kill(None, &Hetzner::default(), 250);
}

#[test]
fn during_a_change_of_name_keys_and_addresses() {
    let earlier = Hetzner::default();
    let later = Hetzner {
        hostname: "web-2.example.org".into(),
        ipv4: Some("203.0.113.8".into()),
        keys: vec![ssh_key(2)],
        ..earlier.with_aliases(&["10.1.1.101", "10.1.1.102"])
    };
    survives_every_kill(Some(&earlier), &later, 250);
}

#[test]
fn during_a_first_run_on_digitalocean() {
    survives_every_kill(None, &DigitalOcean::default(), 250);
}

#[test]
fn during_a_clones_first_run_on_upcloud() {
    let (earlier, mut later) = (UpCloud::default(), UpCloud::default());
    later.0["instance_id"] = "00aa11bb-0000-4000-8000-000000000002".into();
    later.0["hostname"] = "up-2".into();
    later.0["public_keys"][0] = ssh_key(2).into();
    later.0["network"]["interfaces"][0]["ip_addresses"][0]["address"] = "192.0.2.131".into();
    survives_every_kill(Some(&earlier), &later, 250);
}
