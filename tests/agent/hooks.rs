//! The operator's programs that run after the facts change.

use crate::support::server::{chmod, read, write};
use crate::support::*;

pub fn install(name: &str, script: &str) -> String {
    let path = format!("/etc/metadata-agent/hooks.d/{name}");
    write(&path, format!("#!/bin/sh\n{script}\n"));
    chmod(&path, 0o755);
    path
}

#[test]
fn run_in_name_order_with_the_facts_and_only_after_a_change() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        install("20-b", "echo \"$METADATA_CHANGED: $METADATA_ALIAS_IPS\" >>/run/seen");
        install("10-a", "agent=/run/bin/agent; $agent get alias-ips.0 >>/run/seen");
        server.agent("apply").ok();
        assert_eq!(read("/run/seen"), "");
        server.service.serve(&cloud.with_aliases(&["10.1.1.9", "10.1.1.10"]));
        server.agent("apply").ok();
        assert_eq!(read("/run/seen"), "10.1.1.9\nalias_ips private_networks: 10.1.1.9 10.1.1.10\n");
    });
}

#[test]
fn one_that_fails_hangs_or_is_unsafe_stops_nothing() {
    on_server(&Hetzner::default(), |server| {
        server.configure("[hooks]\ntimeout = '2s'");
        install("1-fails", "exit 7");
        install("2-hangs", "sleep 600");
        chmod(&install("3-unsafe", "echo unsafe >>/run/seen"), 0o775);
        install("4-last", "echo last >>/run/seen");
        let log = server.agent("apply").exits(0).err;
        assert_has(&log, "1-fails failed with exit status: 7");
        assert_has(&log, "2-hangs was stopped after 2s");
        assert_has(&log, "3-unsafe: others can write");
        assert_eq!(read("/run/seen"), "last\n");
    });
}

#[test]
fn none_runs_from_a_folder_that_others_can_write_to() {
    on_server(&Hetzner::default(), |server| {
        install("hook", "echo ran >/run/seen");
        chmod("/etc/metadata-agent/hooks.d", 0o777);
        assert_has(&server.agent("apply").exits(0).err, "others can write");
        assert_eq!(read("/run/seen"), "");
    });
}

#[test]
fn they_get_nothing_of_the_agents_environment_or_its_output() {
    on_server(&Hetzner::default(), |server| {
        install("hook", "env");
        let mut apply = server.command("apply --format json");
        let applied = Finished::of(apply.env("UPCLOUD_TOKEN", SECRET).env("NOTIFY_SOCKET", "/x"));
        assert_has(&applied.err, "METADATA_REGION=eu-central");
        assert_lacks(&applied.err, "NOTIFY_SOCKET");
        assert!(applied.json()["changes"].is_array());
    });
}
