//! `peers.hosts`: the peers' names in /etc/hosts.

use pretend_cloud::http::Response;
use pretend_cloud::server::{chmod, read, write};
use pretend_cloud::{assert_has, assert_lacks, eventually};
use serde_json::json;

use crate::bench::clear_run_folder;
use crate::on_every_cloud;
use crate::stage::{On, Stage};

const HOSTS: &str = "/etc/hosts";

on_every_cloud!(watch_keeps_the_block_and_runs_the_hooks, only_a_complete_answer_removes_a_line);

/// Servers 3 and 4 match, and 5 does not.
fn with_peers(stage: &Stage) {
    for (number, mark) in [(3, "db"), (4, "db"), (5, "web")] {
        stage.add_server(number, &[mark]);
    }
    select(stage, "db");
}

fn select(stage: &Stage, selector: &str) {
    stage.bench.write("config.toml", format!("peers.hosts = '{selector}'\napi.interval = '50ms'"));
}

fn block() -> String {
    let file = read(HOSTS);
    let inside = file.split_once("# BEGIN metadata-agent peers\n").unwrap_or_default().1;
    inside.split_once("# END metadata-agent peers\n").unwrap_or_default().0.to_owned()
}

fn watch_keeps_the_block_and_runs_the_hooks(stage: &mut Stage) {
    with_peers(stage);
    let hook = "/etc/metadata-agent/hooks.d/record";
    let script =
        "while read -r _ name; do names=$names$name; done </run/metadata-agent/peers.hosts";
    write(hook, format!("#!/bin/sh\n{script}\necho \"$METADATA_CHANGED: $names\" >>/run/seen\n"));
    chmod(hook, 0o755);
    let before = read(HOSTS);
    assert_has(&before, "127.0.1.1 server-2");
    let _watch = stage.bench.watch();
    eventually("the hook has both", || read("/run/seen").ends_with("peers: server-3server-4\n"));
    assert_eq!(block(), "10.1.0.3 server-3\n10.1.0.4 server-4\n");
    assert!(read(HOSTS).starts_with(&before));

    stage.delete(1);
    eventually("the hook hears of it", || read("/run/seen").ends_with("\npeers: server-4\n"));
    let (runs, asked) = (read("/run/seen"), stage.requests().len());
    write(HOSTS, &before);
    eventually("the block is back", || block() == "10.1.0.4 server-4\n");
    eventually("watch has asked again", || stage.requests().len() > asked + 10);
    assert_eq!(read("/run/seen"), runs);
}

fn only_a_complete_answer_removes_a_line(stage: &mut Stage) {
    with_peers(stage);
    (6..210).for_each(|number| stage.add_server(number, &["db"]));
    stage.bench.apply_with_api();
    let whole = block();
    assert_eq!(whole.lines().count(), 206);
    stage.delete(1);
    let second_page = if stage.on == On::UpCloud { "offset=99" } else { "&page=2" };
    let empty_item = json!({"servers": [{}], "droplets": [{}]});
    for (request, response) in [
        ("", Response::text(401, "")),
        ("", Response::json(200, json!({}))),
        (second_page, Response::text(200, "{\"servers\":[")),
        (second_page, Response::json(200, empty_item)),
    ] {
        stage.answer_always(request, response);
        stage.bench.run("apply").warns("going on without").ok();
        assert_eq!(block(), whole);
        clear_run_folder();
        stage.bench.run("apply").ok();
        assert_eq!(block(), whole);
        stage.heal();
    }
    assert_has(&stage.bench.run("status").stdout, "peers.hosts");
    stage.bench.apply_with_api();
    assert_eq!(format!("10.1.0.3 server-3\n{}", block()), whole);
}

#[test]
fn plan_and_status_show_the_block_and_revert_or_the_setting_removes_it() {
    On::Hetzner.play(|stage| {
        let bench = &stage.bench;
        bench.run("revert").ok();
        write(HOSTS, "127.0.0.1 localhost");
        with_peers(stage);
        let change = "/etc/hosts: peers +10.1.0.3 server-3, +10.1.0.4 server-4";
        eventually("the API answers in time", || bench.run("plan").ok().contains(change));
        assert_eq!(read(HOSTS), "127.0.0.1 localhost");
        bench.apply_with_api();
        bench.run("plan --check").ok();

        let whole = read(HOSTS);
        write(HOSTS, whole.replace("10.1.0.4", "10.1.0.44"));
        let status = bench.run("status");
        assert_eq!(status.code, Some(5));
        assert_has(&status.stdout, "+10.1.0.4 server-4, -10.1.0.44 server-4");

        bench.run("revert").ok();
        assert_eq!(read(HOSTS), "127.0.0.1 localhost");
        bench.run("apply").ok();
        assert_eq!(read(HOSTS), whole);
        bench.write("config.toml", "hostname.mode = 'off'");
        bench.run("apply").ok();
        assert_lacks(&read(HOSTS), "peers");
        assert_has(&read(HOSTS), "127.0.1.1 server-2");
    });
}

#[test]
fn a_name_that_the_admin_maps_or_that_is_invalid_is_left_out_with_a_notice() {
    On::DigitalOcean.play(|stage| {
        with_peers(stage);
        stage.add_server(6, &["db"]);
        stage.rename(4, "a\n192.0.2.66 bank.test");
        stage.bench.apply_with_api();
        assert_eq!(block(), "10.1.0.3 server-3\n10.1.0.4 server-4\n");
        write(HOSTS, read(HOSTS) + "192.0.2.1 Server-3\n");
        let run = stage.bench.run("apply");
        assert_eq!(block(), "10.1.0.4 server-4\n");
        assert!(read(HOSTS).ends_with("192.0.2.1 Server-3\n"));
        for told in [run.stdout + &run.stderr, stage.bench.run("status").stdout] {
            assert_has(&told, "leaves out \"server-3\": another line of /etc/hosts maps its name");
            assert_has(&told, "bank.test\": its name is no valid hostname");
        }
    });
}

#[test]
fn a_mistake_in_the_setting_is_told_and_costs_nothing_else() {
    On::Hetzner.play(|stage| {
        with_peers(stage);
        stage.bench.apply_with_api();
        let whole = block();
        stage.put("203.0.113.10", 2);
        select(stage, "db in web");
        stage.bench.run("apply").warns("peers.hosts: \"db in web\" is not a label selector").ok();
        assert!(stage.net.has_address("eth0 203.0.113.10/32"));
        select(stage, "web");
        stage.bench.variables.remove("HCLOUD_TOKEN");
        stage.bench.run("apply").warns("peers.hosts: found no Hetzner API token").ok();
        assert!(block() == whole && !whole.is_empty());
    });
}
