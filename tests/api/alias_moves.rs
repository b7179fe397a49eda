//! `agent ip claim` and `agent ip release` for an alias IP.

use std::fs;

use serde_json::{Value, json};

use crate::bench::{Bench, Run, on_server};
use pretend_cloud::hetzner::{self, Ending, Project};
use pretend_cloud::http::{Effect, Fault};
use pretend_cloud::server::{chmod, read, write};
use pretend_cloud::{Kernel, Reply, eventually};

const ALIAS: &str = "10.1.0.100";
const CLAIM: &str = "ip claim 10.1.0.100";
const ON_NIC: &str = "eth1 10.1.0.100/32";
const CHANGE_MINE: &str = "POST /v1/servers/2/actions/change_alias_ips";
const CHANGE_THEIRS: &str = "POST /v1/servers/3/actions/change_alias_ips";

/// Server 3 is switched off and holds the alias. Both servers have another.
fn with_holder(test: fn(&mut Bench, &Kernel)) {
    on_server(|bench, net| {
        let mut api = bench.hetzner.api();
        api.add_server(3, json!({}), &[1]).status = "off".into();
        api.set_aliases(2, &["10.1.0.202"]);
        api.set_aliases(3, &[ALIAS, "10.1.0.203"]);
        drop(api);
        test(bench, net);
    });
}

/// This server's aliases, and server 3's.
fn aliases(bench: &Bench) -> Value {
    [2, 3].map(|server| bench.hetzner.api().aliases(server)).into()
}

#[track_caller]
fn assert_moved(bench: &Bench, net: &Kernel) {
    assert_eq!(aliases(bench), json!([["10.1.0.202", ALIAS], ["10.1.0.203"]]));
    assert!(net.has_address(ON_NIC));
}

#[test]
fn a_move_keeps_the_other_aliases_and_is_harmless_twice() {
    with_holder(|bench, net| {
        assert_eq!(bench.run(CLAIM).ok(), "claimed 10.1.0.100 from server \"server-3\"\n");
        assert_moved(bench, net);
        assert_eq!(bench.run("get alias-ips").ok(), "10.1.0.100\n10.1.0.202\n");
        assert_eq!(bench.run(CLAIM).ok(), "10.1.0.100 is on this server already\n");
        assert_eq!(bench.hetzner.requests("POST").len(), 2);

        assert_eq!(bench.run("ip release 10.1.0.100").ok(), "released 10.1.0.100\n");
        assert_eq!(aliases(bench), json!([["10.1.0.202"], ["10.1.0.203"]]));
        assert!(!net.has_address(ON_NIC) && net.has_address("eth1 10.1.0.202/32"));
        assert_eq!(bench.run("ip claim 10.1.0.100/32").ok(), "claimed 10.1.0.100\n");
        assert_moved(bench, net);
    });
}

#[test]
fn a_release_leaves_another_servers_alias_alone() {
    with_holder(|bench, _| {
        assert_eq!(bench.run("ip release 10.1.0.100").ok(), "10.1.0.100 is not on this server\n");
        assert!(bench.hetzner.requests("POST").is_empty());
    });
}

#[test]
fn the_address_decides_the_network() {
    with_holder(|bench, net| {
        bench.run("ip claim 10.2.7.7").ok();
        let sent = json!({"network": 2, "alias_ips": ["10.2.7.7"]});
        assert_eq!(bench.hetzner.requests("POST")[0].body, sent);
        assert!(net.has_address("eth2 10.2.7.7/32"));
    });
}

#[test]
fn metadata_that_lags_undoes_neither_a_claim_nor_a_release() {
    with_holder(|bench, net| {
        bench.metadata.lag();
        bench.run(CLAIM).ok();
        bench.run("ip release 10.1.0.202").ok();
        bench.run("apply").ok();
        assert!(net.has_address(ON_NIC) && !net.has_address("eth1 10.1.0.202/32"));

        // Once the metadata has caught up, it rules again.
        bench.metadata.catch_up();
        bench.run("apply").ok();
        bench.hetzner.api().set_aliases(2, &[]);
        bench.run("apply").ok();
        assert!(!net.has_address(ON_NIC));
    });
}

#[test]
fn watch_keeps_a_claimed_alias_and_drops_it_when_it_moves_on() {
    with_holder(|bench, net| {
        bench.write("config.toml", "watch.interval = '50ms'");
        let _watch = bench.watch();
        bench.run(CLAIM).ok();
        assert!(net.remove_address("eth1", "10.1.0.100/32"));
        eventually("the alias is back", || net.has_address(ON_NIC));
        bench.hetzner.api().set_aliases(2, &[ALIAS, "10.1.0.9"]);
        eventually("watch has seen the claim", || net.has_address("eth1 10.1.0.9/32"));
        bench.hetzner.api().set_aliases(2, &[]);
        eventually("the alias is gone", || !net.has_address(ON_NIC));
    });
}

#[test]
fn a_broken_metadata_service_does_not_stop_a_failover() {
    with_holder(|bench, net| {
        bench.metadata.fail_with(Reply::Status(404, vec![]));
        bench.run(CLAIM).warns("the last good metadata").ok();
        assert_moved(bench, net);
    });
}

#[test]
fn the_alias_is_put_back_if_the_second_half_is_refused_or_fails() {
    with_holder(|bench, net| {
        let assert_put_back = |cause| {
            bench.run(CLAIM).fails(1, &[cause, "put back on server \"server-3\""]);
            assert_eq!(aliases(bench), json!([["10.1.0.202"], ["10.1.0.203", ALIAS]]));
            assert!(!net.has_address(ON_NIC));
        };
        bench.hetzner.api().endings = [Ending::Success, Ending::Error].into();
        assert_put_back("action_failed");
        for (response, cause) in [
            (hetzner::invalid_field("alias_ips", "too many"), "alias_ips: too many"),
            (hetzner::error(500, "server_error", "no"), "500 server_error"),
            (hetzner::error(423, "protected", "no"), "423 protected"),
        ] {
            bench.hetzner.inject(Fault::once(CHANGE_MINE, Effect::Reply(response)));
            assert_put_back(cause);
        }
    });
}

#[test]
fn the_alias_is_put_back_even_when_time_has_run_out() {
    with_holder(|bench, net| {
        bench.hetzner.api().endings = [Ending::AtOnce, Ending::Never, Ending::AtOnce].into();
        bench.hetzner.inject(Fault::once("GET /v1/actions/2", Effect::Hang));
        bench.run(&format!("{CLAIM} --timeout 4s")).fails(1, &["still running", "put back"]);
        assert_eq!(aliases(bench), json!([["10.1.0.202"], ["10.1.0.203", ALIAS]]));
        assert!(!net.has_address(ON_NIC));
    });
}

#[test]
fn a_failure_to_put_it_back_is_told_and_the_next_claim_mends_it() {
    with_holder(|bench, net| {
        bench.hetzner.api().endings = [Ending::AtOnce, Ending::Error, Ending::Error].into();
        bench.run(CLAIM).fails(1, &["no server may have it now"]);
        bench.run(CLAIM).ok();
        assert_moved(bench, net);
    });
}

#[test]
fn after_a_lock_the_list_is_read_again() {
    with_holder(|bench, _| {
        let locked = Effect::Reply(hetzner::error(423, "locked", "an action is running"));
        let meanwhile = |api: &mut Project| api.set_aliases(3, &[ALIAS, "10.1.0.33"]);
        bench.hetzner.inject(Fault { meanwhile, ..Fault::once(CHANGE_THEIRS, locked) });
        bench.run(CLAIM).ok();
        assert_eq!(aliases(bench), json!([["10.1.0.202", ALIAS], ["10.1.0.33"]]));
    });
}

#[test]
fn a_step_whose_reply_was_lost_is_not_sent_again() {
    with_holder(|bench, net| {
        bench.hetzner.api().endings = [Ending::AtOnce; 2].into();
        bench.hetzner.inject(Fault::lost_reply(CHANGE_THEIRS));
        bench.hetzner.inject(Fault::lost_reply(CHANGE_MINE));
        bench.run(CLAIM).ok();
        assert_moved(bench, net);
        assert_eq!(bench.hetzner.requests("POST").len(), 2);
    });
}

#[test]
fn a_holder_that_is_deleted_meanwhile_has_let_go() {
    with_holder(|bench, net| {
        let gone = Effect::Reply(hetzner::error(404, "not_found", "server not found"));
        let meanwhile = |api: &mut Project| api.servers.truncate(1);
        bench.hetzner.inject(Fault { meanwhile, ..Fault::once(CHANGE_THEIRS, gone) });
        bench.run(CLAIM).ok();
        assert!(net.has_address(ON_NIC));
    });
}

#[test]
fn claims_at_the_same_time_lose_no_alias() {
    with_holder(|bench, net| {
        let addresses = ["10.1.0.11", "10.1.0.12", "10.1.0.13"];
        for child in addresses.map(|ip| bench.command(&["ip", "claim", ip]).spawn().unwrap()) {
            Run::checked(child.wait_with_output().unwrap()).ok();
        }
        assert_eq!(aliases(bench)[0].as_array().unwrap().len(), 4);
        assert!(addresses.iter().all(|ip| net.has_address(&format!("eth1 {ip}/32"))));
    });
}

#[test]
fn a_hook_sees_the_claim_and_may_claim_more() {
    with_holder(|bench, net| {
        let hook = "/etc/metadata-agent/hooks.d/follow";
        let variables = ["METADATA_AGENT_ENDPOINT", "HCLOUD_ENDPOINT", "HCLOUD_TOKEN"]
            .map(|name| format!("{name}={}", bench.variables[name]))
            .join(" ");
        let script = format!(
            "#!/bin/sh\necho \"$METADATA_ALIAS_IPS\" >>/run/seen\n\
             {variables} /run/bin/agent ip claim 10.2.0.100 >/dev/null\n"
        );
        write(hook, script);
        chmod(hook, 0o755);
        bench.run(CLAIM).ok();
        assert!(read("/run/seen").starts_with("10.1.0.100 10.1.0.202\n"));
        assert!(net.has_address("eth2 10.2.0.100/32"));
    });
}

#[test]
fn what_cannot_work_changes_nothing() {
    with_holder(|bench, net| {
        let before = (aliases(bench), net.state());
        bench.run("ip claim 10.1.0.2").fails(2, &["main address of this server"]);
        bench.run("ip claim 10.1.0.3").fails(1, &["main address of server \"server-3\""]);
        bench.run("ip claim 10.9.0.1").fails(1, &["neither a floating IP"]);
        bench.run("ip claim web-1").fails(2, &[]);

        bench.run("snapshot saved").ok();
        let summary = bench.read("saved/metadata.yaml").replacen('2', "3", 1);
        fs::write(bench.path("saved/metadata.yaml"), summary).unwrap();
        bench.run("ip claim 10.1.0.50 --from saved").fails(4, &["another machine's"]);

        bench.set("HCLOUD_TOKEN", hetzner::READ_ONLY_TOKEN);
        bench.run(CLAIM).fails(1, &["token_readonly"]);
        assert_eq!((aliases(bench), net.state()), before);
    });
}

#[test]
fn a_nic_that_does_not_get_the_address_is_reported() {
    with_holder(|bench, net| {
        bench.write("config.toml", "network.aliases = false");
        bench.run(CLAIM).warns("10.1.0.100 is on no interface").ok();
        bench.write("config.toml", "");
        net.remove_link("eth2");
        bench.run(CLAIM).warns("net-2").ok();
        assert_moved(bench, net);
        bench.run("ip claim 10.2.0.100").fails(1, &["the cloud routes 10.2.0.100", "net-2"]);
    });
}

#[test]
fn both_steps_outlast_a_kill_or_a_lost_reply_at_any_request() {
    with_holder(|bench, net| {
        let give_back = || {
            bench.run("ip release 10.1.0.100").ok();
            bench.hetzner.api().set_aliases(3, &[ALIAS, "10.1.0.203"]);
        };
        bench.run(CLAIM).ok();
        for skip in 0..bench.hetzner.requests("").len() {
            for effect in [Effect::Hang, Effect::Disconnect] {
                give_back();
                let is_killed = matches!(effect, Effect::Hang);
                bench.hetzner.inject(Fault {
                    skip,
                    is_carried_out: true,
                    ..Fault::once("", effect)
                });
                if is_killed {
                    let mut child = bench.command(&["ip", "claim", ALIAS]).spawn().unwrap();
                    eventually("the request hangs", || !bench.hetzner.has_faults_left());
                    child.kill().and_then(|()| child.wait()).unwrap();
                }
                bench.run(CLAIM).ok();
                assert_moved(bench, net);
            }
        }
    });
}
