//! `agent token rotate`

use std::fs;

use serde_json::{Value, json};

use crate::bench::{Bench, Run, saved_forms};
use pretend_cloud::eventually;
use pretend_cloud::http::{Effect, Fault};
use pretend_cloud::upcloud::{Account, problem};

const ROTATE: &str = "token rotate t --format json";
const ROTATE_IF_DUE: &str = "token rotate t --if-expires-within 1d --format json";

/// The file `t` holds the account's only token, and nothing else can log in.
fn with_token() -> Bench {
    let mut bench = Bench::new();
    let options = "--expires-in 30d --allow-ip 127.0.0.0/8 --can-create-tokens --out t";
    bench.run(&format!("token create --name deploy {options}")).ok();
    bench.variables.remove("UPCLOUD_PASSWORD");
    bench
}

/// The account's entry for the secret in the file.
#[track_caller]
fn working_token(bench: &Bench) -> Value {
    let (secret, tokens) = (bench.read("t"), bench.upcloud.api().tokens.clone());
    tokens.into_iter().find(|token| token["token"] == secret.trim()).expect("a working token")
}

#[track_caller]
fn assert_rotated(bench: &Bench, old: &Value) {
    let new = working_token(bench);
    assert_ne!(new["id"], old["id"]);
    assert_eq!(bench.upcloud.api().tokens.len(), 1);
    assert!(bench.read("t.json").contains(new["id"].as_str().unwrap()));
    assert!(!bench.path("t.rotation").exists());
}

#[test]
fn the_successor_is_like_the_old_token_and_is_tried_before_that_is_revoked() {
    let bench = with_token();
    let old = working_token(&bench);
    assert_eq!(bench.run(ROTATE).json()["id"], working_token(&bench)["id"]);
    assert_rotated(&bench, &old);

    let requests = bench.upcloud.requests("");
    let [first, .., create, trial, revoke] = requests.as_slice() else { panic!("{requests:?}") };
    assert_eq!(create.body, first.body);
    let as_successor = format!("Bearer {}", bench.read("t").trim());
    assert_eq!((trial.method.as_str(), trial.header("authorization")), ("GET", &*as_successor));
    assert_eq!(revoke.method, "DELETE");
}

#[test]
fn a_token_that_is_not_due_costs_no_request() {
    let bench = with_token();
    let old = working_token(&bench);
    assert_eq!(bench.run(ROTATE_IF_DUE).json()["id"], old["id"]);
    assert_eq!(bench.upcloud.requests("").len(), 1);
    bench.run("token rotate t --if-expires-within 31d").ok();
    assert_rotated(&bench, &old);
}

#[test]
fn a_kill_at_any_request_leaves_a_working_token_and_the_next_run_finishes() {
    for (skip, is_carried_out) in (0..5).flat_map(|n| [(n, false), (n, true)]) {
        let bench = with_token();
        let old = working_token(&bench);
        bench.upcloud.inject(Fault { skip, is_carried_out, ..Fault::once("", Effect::Hang) });
        let mut child = bench.command(&["token", "rotate", "t"]).spawn().unwrap();
        eventually("the request hangs", || !bench.upcloud.has_faults_left());
        child.kill().unwrap();
        assert_eq!(Run::checked(child.wait_with_output().unwrap()).code, None);

        working_token(&bench);
        // From the create on there is something to finish, whether or not the token is due.
        bench.run(if skip >= 2 { ROTATE_IF_DUE } else { ROTATE }).ok();
        assert_rotated(&bench, &old);
    }
}

#[test]
fn clearing_up_after_a_lost_reply_spares_other_tokens_of_the_same_name() {
    fn namesake(api: &mut Account) -> &mut Value {
        let ranges = ["127.0.0.0/8"];
        api.create(&json!({"name": "deploy", "expires_in": "720h", "allowed_ip_ranges": ranges}))
            .unwrap()
    }
    let bench = with_token();
    let earlier = namesake(&mut bench.upcloud.api())["id"].clone();
    bench.upcloud.inject(Fault::lost_reply("POST"));
    bench.run(ROTATE).fails(1, &["The old token stands"]);
    namesake(&mut bench.upcloud.api())["last_used_at"] = "2026-01-01T00:00:00Z".into();
    let in_use = bench.upcloud.api().tokens[3]["id"].clone();

    let new = bench.run(ROTATE).json()["id"].clone();
    let left: Vec<_> = bench.upcloud.api().tokens.iter().map(|token| token["id"].clone()).collect();
    assert_eq!(left, [earlier, in_use, new]);
}

#[test]
fn a_successor_that_does_not_work_is_revoked_and_the_old_token_kept() {
    let bench = with_token();
    let old = working_token(&bench);
    let denied = Effect::Reply(problem(403, "FORBIDDEN", "Not from this address.", json!([])));
    bench.upcloud.inject(Fault::once(
        "GET /1.3/account/tokens/0c000000-0000-4000-8000-000000000002",
        denied,
    ));
    bench.run(ROTATE).fails(1, &["403", "the old token stands"]);
    assert_eq!(working_token(&bench)["id"], old["id"]);
    assert_eq!(bench.upcloud.api().tokens.len(), 1);
    bench.run(ROTATE).ok();
    assert_rotated(&bench, &old);
}

#[test]
fn a_failed_revocation_is_made_up_for_without_another_successor() {
    let bench = with_token();
    let old = working_token(&bench);
    bench.upcloud.inject(Fault::always("DELETE", problem(409, "BUSY", "Later.", json!([]))));
    bench.run(ROTATE).fails(1, &["The new token is in place"]);
    let new = working_token(&bench);
    bench.upcloud.heal();
    assert_eq!(bench.run(ROTATE).json()["id"], new["id"]);
    assert_rotated(&bench, &old);
}

#[test]
fn runs_at_the_same_time_take_turns() {
    let bench = with_token();
    let old = working_token(&bench);
    let children = [(); 4].map(|()| bench.command(&["token", "rotate", "t"]).spawn().unwrap());
    for child in children {
        Run::checked(child.wait_with_output().unwrap()).ok();
    }
    assert_rotated(&bench, &old);
}

#[test]
fn a_token_put_there_by_hand_must_be_described_first() {
    let mut bench = with_token();
    let new = json!({"name": "by hand", "expires_in": "48h", "can_create_tokens": true});
    let by_hand = bench.upcloud.api().create(&new).unwrap().clone();
    let (id, secret) = (by_hand["id"].as_str().unwrap(), by_hand["token"].as_str().unwrap());
    bench.write("t", secret);
    bench.run(ROTATE).fails(2, &["t.json describes another token", "agent token show ID"]);
    fs::remove_file(bench.path("t.json")).unwrap();
    bench.run(ROTATE).fails(2, &["t.json is missing"]);

    bench.set("UPCLOUD_TOKEN", secret);
    let record = bench.run(&format!("token show {id} --format json")).stdout;
    for (token, record) in saved_forms(secret).into_iter().zip(saved_forms(&record)) {
        bench.write("t", token);
        bench.write("t.json", record);
        assert_eq!(bench.run(ROTATE_IF_DUE).json()["id"], id);
    }
    assert_eq!(bench.run(ROTATE).json()["name"], "by hand");
    assert_eq!(bench.upcloud.api().tokens.len(), 2);
}

#[test]
fn a_token_that_cannot_have_a_successor_is_left_alone() {
    for (field, value, phrase) in [
        ("can_create_tokens", json!(false), "may not create tokens"),
        ("gui", json!(true), "login session"),
        ("expires_at", json!("2020-01-01T00:00:00Z"), "It expired at 2020-01-01T00:00:00Z"),
    ] {
        let bench = with_token();
        bench.upcloud.api().tokens[0][field] = value;
        let mut record = working_token(&bench);
        record["token"].take();
        bench.write("t.json", record.to_string());
        bench.run(ROTATE).fails(1, &[phrase]);
        assert_eq!(working_token(&bench)["id"], record["id"]);
        assert_eq!(bench.upcloud.requests("POST").len(), 1);
    }
}
