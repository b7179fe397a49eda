//! `agent label`

use pretend_cloud::eventually;
use pretend_cloud::hetzner::{self, Project};
use pretend_cloud::http::{Effect, Fault, Response};
use pretend_cloud::server::{FACTS, chmod, read, write};
use serde_json::{Value, json};

use crate::bench::{Bench, Run, on_server};

fn labels(bench: &Bench) -> Value {
    bench.hetzner.api().servers[0].labels.clone()
}

#[test]
fn labels_are_set_and_removed_beside_the_others_and_the_facts_follow_at_once() {
    on_server(|bench, _| {
        let hook = "/etc/metadata-agent/hooks.d/record";
        write(hook, "#!/bin/sh\necho \"$METADATA_CHANGED\" >>/run/seen\n");
        chmod(hook, 0o755);
        let set = "label set env=prod example.com/bare=";
        assert_eq!(bench.run(set).ok(), "env=prod\nexample.com/bare=\nrole=web\n");
        assert_eq!(labels(bench), json!({"env": "prod", "example.com/bare": "", "role": "web"}));
        assert!(read(FACTS).contains("prod") && read("/run/seen") == "labels\n");
        bench.run(set).ok();
        assert_eq!(bench.hetzner.requests("PUT").len(), 1);

        let left = bench.run("label remove role absent example.com/bare --format json").json();
        assert_eq!((left, labels(bench)), (json!({"env": "prod"}), json!({"env": "prod"})));
        bench.run_without_root("label remove env").ok();
        assert_eq!(labels(bench), json!({}));
    });
}

#[test]
fn the_rules_are_checked_before_anything_is_sent() {
    let bench = Bench::new();
    bench.write("key.pub", pretend_cloud::keys::public_key(1));
    let long = format!("a={}", "x".repeat(64));
    for (label, phrase) in [
        ("a_=b", "a key is"),
        ("=b", "a key is"),
        ("a/b/c=d", "a key is"),
        ("a=b,c=d", "its value"),
        ("a=é", "its value"),
        (&long, "up to 63"),
        ("hetzner.cloud/a=b", "for itself"),
        ("good=2", "two values"),
    ] {
        bench.run(&format!("label set good=1 {label}")).fails(2, &[phrase]);
        bench
            .run(&format!("ssh-key add key.pub --label good=1 --label {label}"))
            .fails(2, &[phrase]);
    }
    for wrong in ["label set", "label set bare", "label remove", "label remove a=b"] {
        bench.run(wrong).fails(2, &[]);
    }
    bench.run("label set a=b --provider upcloud").fails(2, &["works on hetzner, not on upcloud"]);
    bench
        .run("ssh-key add key.pub --label a=b --provider digitalocean")
        .fails(2, &["have no labels"]);
    assert!(bench.hetzner.requests("").is_empty() && bench.digitalocean.requests("").is_empty());
}

#[test]
fn no_other_label_is_lost_to_a_wait_a_second_run_or_an_odd_answer() {
    on_server(|bench, _| {
        let locked = Effect::Reply(hetzner::error(423, "locked", "an action is running"));
        let meanwhile = |api: &mut Project| api.servers[0].labels["theirs"] = "1".into();
        bench.hetzner.inject(Fault { meanwhile, ..Fault::once("PUT", locked) });
        bench.hetzner.inject(Fault::lost_reply("PUT"));
        let runs = ["a=1", "b=2", "c=3"]
            .map(|label| bench.command(&["label", "set", label]).spawn().unwrap());
        for child in runs {
            Run::checked(child.wait_with_output().unwrap()).ok();
        }
        let all = json!({"role": "web", "theirs": "1", "a": "1", "b": "2", "c": "3"});
        assert_eq!((labels(bench), bench.hetzner.requests("PUT").len()), (all.clone(), 4));

        let silent = Response::json(200, json!({"server": {"id": 2, "name": "a"}}));
        bench.hetzner.inject(Fault::once("GET", Effect::Reply(silent)));
        bench.run("label set d=4").fails(1, &["no valid labels"]);
        bench.set("HCLOUD_TOKEN", hetzner::READ_ONLY_TOKEN);
        bench.run("label set d=4").fails(1, &["read-write token"]);
        assert_eq!(labels(bench), all);
    });
}

#[test]
fn an_answer_from_before_the_change_does_not_undo_it() {
    on_server(|bench, _| {
        bench.hetzner.api().add_floating_ip("203.0.113.10", Some(2));
        let before = bench.hetzner.api().described_servers().remove(0);
        let (gate, late) = Effect::gated(Response::json(200, json!({"server": before})));
        bench.hetzner.inject(Fault::once("GET /v1/servers/2", late));
        let _watch = bench.watch();
        eventually("watch asks", || !bench.hetzner.has_faults_left());
        bench.run("label set role=db").ok();
        gate.wait();
        eventually("watch has the answer", || read(FACTS).contains("203.0.113.10"));
        assert!(read(FACTS).contains("\"role\": \"db\""));
    });
}
