//! When the first boot runs, and when it must not.

use std::fs;

use crate::support::*;

const RUNS: &str = "runcmd: ['echo ran $INSTANCE_ID >>/trace']";
const EVERYTHING: &str = "\
bootcmd: ['echo bootcmd >>/trace']
write_files: [{path: /srv/a, content: a}, {path: /home/ops/b, owner: 'ops:ops', append: true}]
users: [{name: ops, sudo: 'ALL=(ALL) ALL', plain_text_passwd: x}]
hostname: chosen
ssh_pwauth: false
swap: {size: 1M}
mounts: [[sdb, /data]]
packages: [git]
runcmd: ['echo ran >>/trace']
power_state: {mode: reboot}";

fn all_files() -> impl PartialEq + std::fmt::Debug {
    files_below(&["/etc", "/var", "/srv", "/home", "/run/metadata-agent"])
}

#[test]
fn an_image_runs_once_and_so_does_each_clone() {
    on_new_server(RUNS, |server| {
        for id in [1, 1, 2, 2] {
            server.boot_as(id, RUNS);
            server.agent("boot").ok();
            server.agent("boot").ok();
        }
        assert_eq!(trace(), "ran 1, ran 2");
    });
}

#[test]
fn nothing_runs_or_is_written_while_it_is_off() {
    on_new_server(EVERYTHING, |server| {
        server.configure("");
        let before = all_files();
        for arguments in ["boot", "boot --force", "boot --early", "boot --wait"] {
            assert_has(&server.agent(arguments).exits(0).err, "boot.enabled");
        }
        assert_eq!((all_files(), server.service.requests()), (before, vec![]));
    });
}

#[test]
fn it_gives_way_to_cloud_init_only_where_that_is_active() {
    let installed = ("/usr/bin/cloud-init", "#!/usr/bin/python3\n");
    let disabled = ("/etc/cloud/cloud-init.disabled", "");
    for (case, files, runs) in [
        ("installed", &[installed][..], false),
        ("about to run", &[("/run/cloud-init/enabled", "")], false),
        ("disabled after it ran", &[disabled, ("/run/cloud-init/status.json", "{}")], false),
        ("ran on this instance", &[("/var/lib/cloud/data/instance-id", "1\n")], false),
        ("disabled", &[installed, disabled], true),
        ("found no cloud", &[installed, ("/run/cloud-init/disabled", "")], true),
        (
            "removed",
            &[("/etc/cloud/cloud.cfg", ""), ("/var/lib/cloud/data/instance-id", "7")],
            true,
        ),
        ("stand-in", &[("/usr/local/bin/cloud-init", "#!/bin/sh\n# metadata-agent\n")], true),
    ] {
        on_new_server(RUNS, |server| {
            for (path, text) in files {
                write(path, text);
                chmod(path, 0o755);
            }
            server.agent("boot").ok();
            assert_eq!(exists(TRACE), runs, "{case}");
        });
    }
}

#[test]
fn a_lost_or_damaged_journal_proves_nothing() {
    for journal in [None, Some(""), Some("{\"version\":1,\"is_im"), Some("{\"version\":1}")] {
        on_new_server(EVERYTHING, |server| {
            journal.map_or_else(|| fs::remove_file(JOURNAL).unwrap(), |text| write(JOURNAL, text));
            assert_has(&server.agent("boot").exits(0).err, "--force");
            server.reboot();
            server.agent("boot").ok();
            server.agent("boot --wait").ok();
            assert_eq!((trace(), server.hostname()), (String::new(), "localhost".into()));
            assert_eq!(server.first_boot_status()["state"], "skipped");

            server.boot_as(2, RUNS);
            server.agent("boot").ok();
            assert_eq!(trace(), "ran 2");
        });
    }
}

#[test]
fn a_newer_releases_journal_is_left_alone() {
    on_new_server(RUNS, |server| {
        write(JOURNAL, r#"{"version":2}"#);
        assert_has(&server.agent("boot --force").exits(1).err, "newer release");
        assert_eq!((read(JOURNAL), exists(TRACE)), (r#"{"version":2}"#.into(), false));
    });
}

#[test]
fn a_clone_that_booted_while_it_was_off_is_in_use() {
    on_new_server(RUNS, |server| {
        server.agent("boot").ok();
        server.boot_as(2, RUNS);
        server.configure("");
        server.agent("boot").ok();
        server.configure("[boot]\nenabled = true\n");
        server.agent("boot").ok();
        assert_eq!(trace(), "ran 1");
    });
}

#[test]
fn force_runs_the_named_steps_and_no_others() {
    let user_data = format!("{RUNS}\nwrite_files: [{{path: /a, content: a}}]");
    on_new_server(&user_data, |server| {
        fs::remove_file(JOURNAL).unwrap();
        server.agent("boot --force --only files").ok();
        server.agent("boot").ok();
        assert_eq!((read("/a"), trace()), ("a".into(), String::new()));
        server.agent("boot --force").ok();
        server.agent("boot --force --only commands").ok();
        assert_eq!(trace(), "ran 1, ran 1");
    });
}

#[test]
fn an_outage_makes_no_new_instance_and_loses_none() {
    on_new_server(RUNS, |server| {
        for expected in ["", "ran 1"] {
            server.service.fail_with(Reply::Status(503, Vec::new()));
            server.agent("boot --timeout 200ms").exits(4);
            assert_eq!(trace(), expected);
            server.boot_as(1, RUNS);
            server.agent("boot").ok();
        }
        assert_eq!(trace(), "ran 1");
    });
}

#[test]
fn user_data_that_cannot_be_fetched_is_not_taken_for_none() {
    on_new_server(RUNS, |server| {
        server.service.set("/hetzner/v1/userdata", Reply::Status(503, Vec::new()));
        server.agent("boot --timeout 2s").exits(4);
        assert_has(&server.agent("boot --wait").exits(1).err, "not complete");
        server.service.set("/hetzner/v1/userdata", Reply::ok(instance(1, RUNS).user_data));
        server.agent("boot").ok();
        assert_eq!(trace(), "ran 1");
    });
}

#[test]
fn a_dry_run_shows_every_step_and_changes_nothing() {
    on_new_server(EVERYTHING, |server| {
        ["apt-get", "useradd", "shutdown"].into_iter().for_each(|name| stand_in(name, ""));
        let before = all_files();
        let shown = server.agent("boot --dry-run").ok();
        let mut rest = shown.as_str();
        for line in [
            "commands: run bootcmd (1 item)",
            "files: write /srv/a",
            "system: mount /data",
            "system: make the swap file /swap.img of 1 MiB",
            "system: set the hostname chosen",
            "users: add the user ops",
            "users: turn sshd's password login off",
            "packages: install git",
            "files: append to /home/ops/b",
            "commands: run runcmd (1 item)",
            "commands: reboot",
        ] {
            rest = rest.split_once(line).unwrap_or_else(|| panic!("no {line} in turn:\n{shown}")).1;
        }
        assert_eq!(
            (all_files(), trace(), server.hostname()),
            (before, String::new(), "localhost".into())
        );
        assert!(!exists("/data") && !exists("/swap.img"));
    });
}

#[test]
fn a_file_of_user_data_is_also_what_the_next_boot_finishes() {
    on_new_server(RUNS, |server| {
        write("/own", format!("#cloud-config\n{}", RUNS.replace("ran", "own")));
        server.agent("boot --early --user-data /own").ok();
        fs::rename("/own", "/moved").unwrap();
        assert_has(&server.agent("boot").exits(1).err, "/own");
        fs::rename("/moved", "/own").unwrap();
        server.agent("boot").ok();
        assert_eq!(trace(), "own 1");
        assert_has(&server.agent("boot --user-data /missing").exits(2).err, "/missing");
    });
}

#[test]
fn it_needs_root() {
    on_new_server(RUNS, |server| {
        assert_has(&server.agent_without_root("boot").exits(1).err, "needs root");
    });
}
