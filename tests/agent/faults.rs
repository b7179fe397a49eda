//! A host that is not well: its disk, its files, its other programs.

use std::process::Stdio;

use nix::mount::MsFlags;

use crate::network::ALIAS;
use crate::support::server::{KEYS, STATE, bind, files_below, read, remount, write};
use crate::support::*;

fn fill_disk(folder: &str) {
    remount(folder, MsFlags::empty(), "size=256k");
    assert!(std::fs::write(format!("{folder}/filler"), [0; 300_000]).is_err());
}

#[test]
fn a_full_disk_loses_nothing_and_the_other_steps_are_done() {
    for folder in ["/etc", "/var/lib", "/run"] {
        on_server(&Hetzner::default(), |server| {
            write(KEYS, "# mine\n");
            fill_disk(folder);
            let old_files =
                files_below(&[folder].map(|f| if f == "/run" { "/run/none" } else { f }));
            assert_has(&server.agent("apply").exits(1).err, "free some space");
            assert!(server.net.has_address(ALIAS));
            assert_eq!(server.hostname(), "web-1");
            assert!(old_files.iter().all(|(path, text)| read(path) == *text));

            std::fs::remove_file(format!("{folder}/filler")).unwrap();
            server.agent("apply").ok();
            assert_eq!(read("/etc/hostname"), "web-1\n");
            assert_has(&read(KEYS), &ssh_key(1));
            server.agent("revert").ok();
            assert!(server.net.state().is_empty(), "{folder}");
        });
    }
}

#[test]
fn a_read_only_etc_is_named_and_the_other_steps_are_done() {
    on_server(&Hetzner::default(), |server| {
        remount("/etc", MsFlags::MS_RDONLY, "");
        assert_has(
            &server.agent("apply").exits(1).err,
            "/etc/hostname: web-1: Read-only file system",
        );
        assert!(server.net.has_address(ALIAS));
        assert_eq!(server.hostname(), "web-1");
        assert_has(&read(KEYS), &ssh_key(1));
    });
}

#[test]
fn a_bind_mounted_hostname_file_is_written_in_place() {
    on_server(&Hetzner::default(), |server| {
        write("/run/outer-hostname", "localhost\n");
        bind("/run/outer-hostname", "/etc/hostname");
        server.agent("apply").ok();
        assert_eq!(read("/run/outer-hostname"), "web-1\n");
        assert!(files_below(&["/etc"]).keys().all(|path| !path.contains("metadata-agent")));
    });
}

#[test]
fn a_damaged_state_file_is_kept_aside() {
    on_server(&Hetzner::default(), |server| {
        write(STATE, "{\"version\":1,\"host");
        assert_has(&server.agent("apply").exits(0).err, "is damaged");
        assert_eq!(read(&format!("{STATE}.damaged")), "{\"version\":1,\"host");
        assert_eq!(server.hostname(), "web-1");
        assert_eq!(server.agent("apply").exits(0).err, "nothing to do\n");
    });
}

#[test]
fn a_newer_state_file_is_left_as_it_is() {
    on_server(&Hetzner::default(), |server| {
        write(STATE, "{\"version\":99}");
        assert_has(&server.agent("apply").exits(1).err, "from a newer release");
        assert_eq!(read(STATE), "{\"version\":99}");
        assert!(server.net.has_address(ALIAS));
    });
}

#[test]
fn watch_redates_the_facts_after_the_clock_jumps() {
    use std::time::{Duration, SystemTime};
    on_server(&Hetzner::default(), |server| {
        server.configure(crate::watch::QUICK_POLL);
        let _watch = server.watch();
        // To the agent, which times all else by the monotonic clock, this is what a jump looks like.
        let year = Duration::from_secs(365 * 86_400);
        for time in [SystemTime::now() + year, SystemTime::now() - year] {
            crate::facts::date_the_facts(time);
            eventually("the facts count as fresh", || {
                let status = server.agent("status --format json").json();
                status["last_fetch_seconds_ago"].as_u64().is_some_and(|age| age < 60)
            });
        }
    });
}

#[test]
fn ten_runs_at_once_beside_watch_make_each_change_once() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.configure(&format!("{}[ssh]\nmode = 'sync'", crate::watch::QUICK_POLL));
        let watch = server.watch();
        let changed = Hetzner {
            hostname: "web-2".into(),
            keys: vec![ssh_key(2)],
            ..cloud.with_aliases(&["10.1.1.101"])
        };
        server.service.serve(&changed);
        let start = |_| server.command("apply -q").stdout(Stdio::piped()).spawn().unwrap();
        let mut changes = String::new();
        for run in Vec::from_iter((0..10).map(start)) {
            let output = run.wait_with_output().unwrap();
            assert!(output.status.success());
            changes += str::from_utf8(&output.stdout).unwrap();
        }
        crate::watch::await_polls(server, 3);
        changes += &watch.log();
        for change in ["+ address  10.1.1.101", "- address  10.1.1.100", "-> web-2", "+\"key-2\""] {
            assert_eq!(changes.matches(change).count(), 1, "{change} in\n{changes}");
        }
        server.agent("plan --check").ok();
    });
}
