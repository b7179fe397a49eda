//! What Hetzner's API adds to `get`, `facts`, `plan`, `apply` and `watch`.

use serde_json::json;

use crate::bench::{Bench, clear_run_folder, on_server};
use pretend_cloud::SECRET_MARK;
use pretend_cloud::hetzner;
use pretend_cloud::http::{Effect, Fault, Response};
use pretend_cloud::server::{FACTS, chmod, files_below, read, write};
use pretend_cloud::{Kernel, assert_has, assert_lacks, eventually};

const ON_NIC: &str = "eth0 203.0.113.10/32";

/// Of the project's three floating IPs, the first two are this server's.
fn with_floating_ips(test: fn(&mut Bench, &Kernel)) {
    on_server(|bench, net| {
        for (ip, server) in [("203.0.113.10", 2), ("2001:db8:f::/64", 2), ("203.0.113.11", 3)] {
            bench.hetzner.api().add_floating_ip(ip, Some(server));
        }
        test(bench, net);
    });
}

fn outage(bench: &Bench) {
    bench.hetzner.inject(Fault::always("", hetzner::error(503, "unavailable", "maintenance")));
}

#[test]
fn apply_keeps_the_servers_own_floating_ips_on_the_public_nic() {
    with_floating_ips(|bench, net| {
        assert_has(bench.run("plan").ok(), "203.0.113.10/32 dev eth0");
        bench.apply_with_api();
        assert!(net.has_address(ON_NIC));
        assert!(net.has_address("eth0 2001:db8:f::1/128"));
        assert!(!net.has_address("eth0 203.0.113.11/32"));
        assert!(net.has_route("0.0.0.0/0 via 172.31.1.1 dev eth0 src 192.0.2.2"));
        assert!(net.has_route("::/0 via fe80::1 dev eth0 src 2001:db8:2::1"));
        assert_eq!(bench.run("apply --format json").json()["changes"], json!([]));

        net.add_address("eth0", "203.0.113.99/32");
        bench.hetzner.api().floating_ips[0]["server"] = 3.into();
        bench.apply_with_api();
        assert!(!net.has_address(ON_NIC));
        assert!(net.has_address("eth0 203.0.113.99/32"));
    });
}

#[test]
fn a_user_without_the_token_reads_them_from_the_facts_file() {
    with_floating_ips(|bench, net| {
        bench.apply_with_api();
        assert!(net.has_address(ON_NIC));
        bench.variables.remove("HCLOUD_TOKEN");
        for option in ["", " --fresh"] {
            let get = |key: &str| bench.run_without_root(&format!("get {key}{option}"));
            assert_eq!(get("labels.role").ok(), "web\n");
            assert_eq!(get("floating-ips").ok(), "203.0.113.10\n2001:db8:f::1\n");
        }
    });
}

#[test]
fn a_fact_asks_the_api_only_for_what_it_needs() {
    on_server(|bench, _| {
        bench.write("config.toml", "ssh = { sources = ['api'], selector = 'team=ops' }");
        for key in ["region", "hostname", "private-ipv4", "alias-ips", "ssh-keys", "public-ipv6"] {
            bench.run(&format!("get {key} --fresh")).ok();
        }
        assert!(bench.hetzner.requests("").is_empty());
        assert_eq!(bench.run("get labels --fresh").json(), json!({"role": "web"}));
        assert_eq!(bench.hetzner.requests("").len(), 1);
    });
}

#[test]
fn an_outage_or_an_odd_answer_withdraws_nothing() {
    with_floating_ips(|bench, net| {
        bench.apply_with_api();
        assert!(net.has_address(ON_NIC));
        for response in [
            hetzner::error(401, "unauthorized", "no"),
            hetzner::error(404, "not_found", "no"),
            Response::text(502, "<html>"),
            Response::json(200, json!({})),
            Response::json(200, json!({"server": {"id": 2, "name": "a"}})),
            Response::json(200, json!({"server": {"id": 3, "name": "a", "labels": {}}})),
        ] {
            bench.hetzner.inject(Fault::always("", response));
            bench.run("apply").warns("going on without the provider's API").ok();
            assert!(net.has_address(ON_NIC));
            assert_eq!(bench.run("get labels.role").ok(), "web\n");
            bench.hetzner.heal();
        }
        outage(bench);
        bench.run("get labels --fresh").fails(1, &["503 unavailable"]);
    });
}

#[test]
fn a_silent_api_holds_up_neither_apply_nor_watch() {
    on_server(|bench, net| {
        bench.hetzner.inject(Fault { times: usize::MAX, ..Fault::once("", Effect::Hang) });
        bench.hetzner.api().set_aliases(2, &["10.1.0.50"]);
        bench.run("apply --timeout 1h").warns("going on without").ok();
        assert!(net.has_address("eth1 10.1.0.50/32"));

        bench.write("config.toml", "api.interval = '50ms'");
        let asked = bench.hetzner.requests("").len();
        let _watch = bench.watch();
        eventually("watch asks", || bench.hetzner.requests("").len() > asked);
        net.remove_address("eth1", "10.1.0.50/32");
        eventually("the alias is back", || net.has_address("eth1 10.1.0.50/32"));
    });
}

#[test]
fn a_reboot_during_an_outage_keeps_them_but_a_clone_or_a_newer_answer_does_not() {
    with_floating_ips(|bench, net| {
        let reboot = || {
            clear_run_folder();
            net.remove_address("eth0", "203.0.113.10/32");
        };
        bench.apply_with_api();
        assert!(net.has_address(ON_NIC));
        outage(bench);
        reboot();
        bench.run("apply").ok();
        assert!(net.has_address(ON_NIC));
        assert_eq!(bench.run("get labels.role").ok(), "web\n");

        let saved = "/var/lib/metadata-agent/api.json";
        let own = read(saved);
        write(saved, own.replace("\"instance_id\":\"2\"", "\"instance_id\":\"1\""));
        reboot();
        bench.run("apply").ok();
        assert!(!net.has_address(ON_NIC));

        write(saved, own);
        bench.hetzner.heal();
        bench.hetzner.api().floating_ips[0]["server"] = 3.into();
        reboot();
        bench.apply_with_api();
        assert!(!read(saved).contains("203.0.113.10"));
        assert!(!net.has_address(ON_NIC));
    });
}

#[test]
fn watch_follows_the_api_and_shows_the_token_to_nobody() {
    with_floating_ips(|bench, net| {
        bench.write("config.toml", "api.interval = '50ms'");
        let hook = "/etc/metadata-agent/hooks.d/record";
        write(hook, "#!/bin/sh\nexport -p >>/run/seen\n");
        chmod(hook, 0o755);
        let watch = bench.watch();
        eventually("the address is there", || net.has_address(ON_NIC));

        outage(bench);
        watch.await_log("503 unavailable");
        assert!(net.remove_address("eth0", "203.0.113.10/32"));
        eventually("the address is back", || net.has_address(ON_NIC));
        bench.hetzner.api().floating_ips[0]["server"] = 3.into();
        bench.hetzner.api().servers[0].labels = json!({"role": "standby"});
        bench.hetzner.heal();
        eventually("the address is gone", || !net.has_address(ON_NIC));
        eventually("the hook has the label", || read("/run/seen").contains("standby"));

        bench.run("snapshot /run/saved").ok();
        let files = files_below(&["/run/metadata-agent", "/run/saved", "/var/lib", "/etc"]);
        for text in files.into_values().chain([watch.log(), read("/run/seen")]) {
            assert_lacks(&text, SECRET_MARK);
        }
        bench.run("status");
    });
}

#[test]
fn watch_takes_up_a_replaced_token() {
    with_floating_ips(|bench, net| {
        bench.write("config.toml", "api = { interval = '50ms', token_file = 'token' }");
        bench.write("token", "S3cret-revoked");
        let watch = bench.watch();
        watch.await_log("401 unauthorized");
        bench.write("token", hetzner::READ_ONLY_TOKEN);
        eventually("the address is there", || net.has_address(ON_NIC));
    });
}

#[test]
fn an_answer_from_before_a_claim_does_not_undo_it() {
    on_server(|bench, net| {
        bench.hetzner.api().add_floating_ip("203.0.113.10", Some(3));
        let mut before = bench.hetzner.api().described_servers().remove(0);
        before["labels"] = json!({"answer": "late"});
        let (gate, late) = Effect::gated(Response::json(200, json!({"server": before})));
        bench.hetzner.inject(Fault::once("GET /v1/servers/2", late));
        let _watch = bench.watch();
        eventually("watch asks", || !bench.hetzner.has_faults_left());
        bench.run("ip claim 203.0.113.10").ok();
        gate.wait();
        eventually("watch has the answer", || read(FACTS).contains("late"));
        assert!(net.has_address(ON_NIC));
    });
}
