//! `agent token`, but for rotation.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use crate::bench::Bench;
use pretend_cloud::http::Fault;
use pretend_cloud::upcloud::problem;

/// No cloud is named, as on a laptop.
fn off_the_cloud() -> Bench {
    let mut bench = Bench::new();
    bench.variables.retain(|name, _| !name.ends_with("_PROVIDER") && !name.ends_with("T_ENDPOINT"));
    bench
}

fn in_days(days: u64) -> String {
    let time = SystemTime::now() + Duration::from_secs(days * 86_400);
    humantime::format_rfc3339_seconds(time).to_string()
}

#[test]
fn create_prints_the_secret_once_and_only_as_its_result() {
    let bench = off_the_cloud();
    let line = "token create --name ci --expires-in 30d --format json";
    let output = bench.command(&line.split(' ').collect::<Vec<_>>()).output().unwrap();
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(printed["token"], bench.upcloud.api().tokens[0]["token"]);
    assert!(!String::from_utf8_lossy(&output.stderr).contains("ucat_"));
    // An empty list of ranges would lock everyone out.
    let sent = json!({"name": "ci", "can_create_tokens": false, "expires_in": "720h"});
    assert_eq!(bench.upcloud.requests("POST")[0].body, sent);
}

#[test]
fn create_can_store_the_secret_instead() {
    let (bench, end) = (off_the_cloud(), in_days(10));
    let options = "--allow-ip 192.0.2.0/24 --allow-ip 2001:db8::1 --can-create-tokens --out t";
    bench.write("t", "old");
    bench.chmod("t", 0o644);
    bench.run(&format!("token create --name ci --expires-at {end} {options}")).ok();

    let sent = json!({
        "name": "ci", "can_create_tokens": true, "expires_at": end,
        "allowed_ip_ranges": ["192.0.2.0/24", "2001:db8::1"],
    });
    assert_eq!(bench.upcloud.requests("POST")[0].body, sent);
    let made = bench.upcloud.api().tokens[0].clone();
    assert_eq!(bench.read("t").trim_end(), made["token"]);
    assert_eq!(fs::metadata(bench.path("t")).unwrap().mode() & 0o777, 0o600);
    let record = bench.read("t.json");
    assert!(record.contains(made["id"].as_str().unwrap()) && !record.contains("ucat_"), "{record}");
}

#[test]
fn no_token_is_left_whose_secret_could_not_be_stored() {
    let bench = off_the_cloud();
    let create = |out| bench.run(&format!("token create --name a --expires-in 1h --out {out}"));
    create("absent/t").fails(1, &["absent"]);
    fs::create_dir(bench.path("t.json")).unwrap();
    create("t.json").fails(1, &["not a regular file"]);
    assert!(bench.upcloud.requests("").is_empty());
    create("t").fails(1, &["cannot write t.json", "was revoked"]);
    assert!(bench.upcloud.api().tokens.is_empty());
}

#[test]
fn every_limit_is_checked_before_sending() {
    let bench = off_the_cloud();
    let ranges = |count| format!("--name a --expires-in 1h{}", " --allow-ip ::1".repeat(count));
    let named = |length| format!("--name {} --expires-in 365d", "é".repeat(length));
    for options in [
        "--name a".to_owned(),
        "--expires-in 1h".to_owned(),
        "--name= --expires-in 1h".to_owned(),
        named(1025),
        "--name a --expires-in 0s".to_owned(),
        "--name a --expires-in 10ms".to_owned(),
        "--name a --expires-in 8760h1s".to_owned(),
        "--name a --expires-at 2020-01-01T00:00:00Z".to_owned(),
        "--name a --expires-at tomorrow".to_owned(),
        format!("--name a --expires-at {}", in_days(366)),
        format!("--name a --expires-at {} --expires-in 1h", in_days(1)),
        "--name a --expires-in 1h --allow-ip 192.0.2.0/33".to_owned(),
        "--name a --expires-in 1h --allow-ip=".to_owned(),
        ranges(101),
    ] {
        bench.run(&format!("token create --out t {options}")).fails(2, &[]);
    }
    bench.run("token list --sort age").fails(2, &["cannot sort by \"age\"", "expires_at"]);
    bench.run("token revoke ucat_S3cret0001").fails(2, &["never its secret"]);
    bench.run("token show ../../server").fails(2, &["must be a token's id"]);
    assert!(bench.upcloud.requests("").is_empty());
    for options in [named(1024), ranges(100)] {
        bench.run(&format!("token create --out t {options}")).ok();
    }
}

#[test]
fn list_reads_every_page_and_sorts_and_filters() {
    let bench = off_the_cloud();
    assert_eq!(bench.run("token list --format json").json(), json!([]));
    let names: Vec<_> = (0..200).map(|n| format!("token-{n:03}")).collect();
    for name in &names {
        let new = json!({"name": name, "expires_in": "1h"});
        bench.upcloud.api().create(&new).unwrap()["gui"] = name.ends_with("007").into();
    }
    let list = |options| bench.run(&format!("token list --format json {options}")).column("name");
    assert_eq!(list("--sort +name,-created_at"), names);
    assert_eq!(bench.upcloud.requests("sort=%2Bname").len(), 3);
    assert_eq!(list("--sort -name")[0], "token-199");
    assert_eq!(list("--gui"), ["token-007"]);
    assert_eq!(list("--gui false").len(), 199);
    assert_eq!(bench.run("token list").ok().lines().count(), 201);
}

#[test]
fn a_token_is_shown_and_revoked_by_its_id() {
    let bench = off_the_cloud();
    let made = bench.run("token create --name a --expires-in 1h --out t --format json").json();
    let id = made["id"].as_str().unwrap();
    assert_eq!(bench.run(&format!("token show {id} --format json")).json(), made);
    assert!(bench.run(&format!("token show {id}")).ok().contains("\nname               a\n"));
    bench.run(&format!("token revoke {id}")).ok();
    bench.run(&format!("token show {id}")).fails(1, &["404 NOT_FOUND", "uc-request-7"]);
}

#[test]
fn a_problem_names_its_fields() {
    let bench = off_the_cloud();
    let fields = json!([{"name": "expires_in", "reason": "is too far ahead"}]);
    bench.upcloud.inject(Fault::always("", problem(400, "INVALID_REQUEST", "Invalid.", fields)));
    let phrases = ["400 INVALID_REQUEST", "expires_in: is too far ahead", "uc-request-7"];
    bench.run("token create --name a --expires-in 1h").fails(1, &phrases);
}

#[test]
fn only_a_flag_makes_a_token_that_no_address_may_use() {
    let bench = Bench::new();
    let create =
        |more: &str| bench.run(&format!("token create --name a --expires-in 1h --out t {more}"));
    create("--deny-all-ips --allow-ip 192.0.2.1").fails(2, &[]);
    create("--allow-ip=").fails(2, &["not an IP address"]);
    assert_eq!(create("--deny-all-ips --format json").json()["allowed_ip_ranges"], json!([]));
    assert_eq!(bench.upcloud.requests("")[0].body["allowed_ip_ranges"], json!([]));
}
