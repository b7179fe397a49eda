//! Error replies, retries and pages that go wrong.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::bench::Bench;
use pretend_cloud::digitalocean;
use pretend_cloud::hetzner;
use pretend_cloud::http::{Effect, Fault, Response, Server};
use pretend_cloud::keys::public_key;

const LIST: &str = "ssh-key list --format json";

fn bad_gateway() -> Response {
    Response::text(502, "<html><h1>502 Bad Gateway</h1></html>")
}

fn in_an_hour() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 3600
}

fn key(id: u64) -> Value {
    json!({"id": id, "name": "a", "fingerprint": "00", "public_key": public_key(1)})
}

#[test]
fn a_refusal_is_explained_and_not_repeated() {
    let mut bench = Bench::new();
    bench.write("key.pub", public_key(1));
    bench.run("ssh-key show 9").fails(1, &["GET /ssh_keys/9: 404 not_found", "hz-request-7"]);
    bench.set("HCLOUD_TOKEN", hetzner::READ_ONLY_TOKEN);
    bench.run("ssh-key add key.pub").fails(1, &["401 token_readonly", "read-write token"]);
    bench.set("HCLOUD_TOKEN", "S3cret-wrong");
    bench.run(LIST).fails(1, &["401 unauthorized", "HCLOUD_TOKEN"]);
    assert_eq!(bench.hetzner.requests("").len(), 3);

    bench.set("METADATA_AGENT_PROVIDER", "digitalocean");
    bench.set("DIGITALOCEAN_TOKEN", digitalocean::READ_ONLY_TOKEN);
    bench.run("ssh-key add key.pub").fails(1, &["403 forbidden", "do-request-7"]);
    assert_eq!(bench.digitalocean.requests("").len(), 1);
}

#[test]
fn an_invalid_field_is_named() {
    let bench = Bench::new();
    bench.hetzner.inject(Fault::always("PUT", hetzner::invalid_field("name", "is too long")));
    bench.run("ssh-key rename 1 x").fails(1, &["422 invalid_input", "name: is too long"]);
}

#[test]
fn what_a_server_says_cannot_leak_the_token_or_steer_the_terminal() {
    let bench = Bench::new();
    let message = format!("bad token {}\n\x1b[2J", hetzner::TOKEN);
    bench.hetzner.inject(Fault::always("", hetzner::error(401, "unauthorized", &message)));
    bench.run(LIST).fails(1, &["bad token [token]\\n\\u{1b}[2J"]);
}

#[test]
fn a_read_outlasts_a_bad_gateway_and_a_dropped_connection() {
    let bench = Bench::new();
    bench.hetzner.inject(Fault::once("", Effect::Reply(bad_gateway())));
    bench.hetzner.inject(Fault::once("", Effect::Disconnect));
    assert_eq!(bench.run(LIST).json(), json!([]));
    assert_eq!(bench.hetzner.requests("").len(), 3);
}

#[test]
fn retries_end() {
    let bench = Bench::new();
    bench.hetzner.inject(Fault::always("", bad_gateway()));
    let run = bench.run(LIST);
    run.fails(1, &["GET /ssh_keys: 502", "try again later"]);
    assert!(!run.stderr.contains("<html>"));
    assert_eq!(bench.hetzner.requests("").len(), 5);
}

#[test]
fn a_server_error_is_retried_only_where_the_provider_advises_it() {
    let bench = Bench::new();
    for (status, code) in [(500, "server_error"), (503, "unavailable")] {
        bench.hetzner.inject(Fault::once("", Effect::Reply(hetzner::error(status, code, "no"))));
        bench.run(LIST).fails(1, &[code]);
    }
    for (status, code) in [(409, "conflict"), (502, "bad_gateway"), (504, "timeout")] {
        bench.hetzner.inject(Fault::once("", Effect::Reply(hetzner::error(status, code, "no"))));
        bench.run(LIST).ok();
    }
    let error = digitalocean::error(500, "server_error", "Unexpected server-side error");
    bench.digitalocean.inject(Fault::once("", Effect::Reply(error)));
    bench.run("ssh-key list --provider digitalocean").ok();
}

#[test]
fn a_silent_api_ends_with_the_timeout() {
    let bench = Bench::new();
    bench.hetzner.inject(Fault::once("", Effect::Hang));
    bench.run("ssh-key list --timeout 200ms").fails(1, &["time"]);
}

#[test]
fn a_create_that_may_have_happened_is_not_repeated() {
    let bench = Bench::new();
    let fault = Fault::once("POST", Effect::Reply(bad_gateway()));
    bench.upcloud.inject(Fault { is_carried_out: true, ..fault });
    bench.run("token create --name a --expires-in 1h").fails(1, &["502", "agent token list"]);
    assert_eq!(bench.upcloud.api().tokens.len(), 1);
}

#[test]
fn a_delete_whose_reply_was_lost_succeeds() {
    let bench = Bench::new();
    bench.hetzner.api().ring.seed(1, "a", json!({}));
    bench.hetzner.inject(Fault::lost_reply("DELETE"));
    bench.run("ssh-key delete 1").ok();
    bench.run("ssh-key delete 1").fails(1, &["404"]);
}

#[test]
fn hetzners_rate_limit_is_not_waited_out_to_the_full_refill() {
    let bench = Bench::new();
    bench.write("key.pub", public_key(1));
    let limited = hetzner::error(429, "rate_limit_exceeded", "limit of 3600 reached");
    let limited = limited.with("RateLimit-Remaining", 0).with("RateLimit-Reset", in_an_hour());
    bench.hetzner.inject(Fault::once("POST", Effect::Reply(limited)));
    bench.run("ssh-key add key.pub").ok();
    assert_eq!(bench.hetzner.requests("POST").len(), 2);
}

#[test]
fn digitaloceans_rate_limit_is_waited_out_only_within_the_timeout() {
    let limited = digitalocean::error(429, "too_many_requests", "API rate limit exceeded.");
    let limited = limited.with("ratelimit-reset", in_an_hour());
    let bench = Bench::on("digitalocean");
    let answer = |response| bench.digitalocean.inject(Fault::once("", Effect::Reply(response)));
    answer(limited.clone().with("retry-after", 50));
    bench.run(LIST).fails(1, &["429 too_many_requests", "try again in 50 s"]);
    answer(limited.clone());
    bench.run(LIST).fails(1, &["try again in 3"]);
    assert_eq!(bench.digitalocean.requests("").len(), 2);
    answer(limited.with("retry-after", 1));
    bench.run(LIST).ok();
}

#[test]
fn neither_a_link_nor_a_redirect_takes_the_token_to_another_host() {
    let (bench, other) =
        (Bench::on("digitalocean"), Server::start(digitalocean::Account::default()));
    let link = format!("{}/v2/account/keys?page=2", other.url());
    let page = json!({"ssh_keys": [key(1)], "links": {"pages": {"next": link}}});
    bench.digitalocean.inject(Fault::once("", Effect::Reply(Response::json(200, page))));
    bench.run(LIST).fails(1, &["another host"]);
    bench.digitalocean.inject(Fault::always("", Response::text(307, "").with("Location", link)));
    bench.run(LIST).fails(1, &["307", "not followed"]);
    assert!(other.requests("").is_empty());
}

#[test]
fn a_paging_loop_is_an_error_and_not_half_a_list() {
    let bench = Bench::new();
    let page = json!({"ssh_keys": [key(1)], "meta": {"pagination": {"next_page": 1}}});
    bench.hetzner.inject(Fault::always("", Response::json(200, page)));
    bench.run(LIST).fails(1, &["loop"]);

    let link = format!("{}/v2/account/keys?page=2", bench.digitalocean.url());
    let page = json!({"ssh_keys": [key(1)], "links": {"pages": {"next": link}}});
    bench.digitalocean.inject(Fault::always("", Response::json(200, page)));
    bench.run("ssh-key list --provider digitalocean").fails(1, &["loop"]);

    let new = json!({"name": "a", "expires_in": "1h"});
    let page = (0..100).map(|_| bench.upcloud.api().create(&new).unwrap().clone()).collect();
    bench.upcloud.inject(Fault::always("", Response::json(200, page)));
    bench.run("token list").fails(1, &["loop"]);
    assert_eq!(bench.upcloud.requests("").len(), 2);
}

#[test]
fn only_a_list_that_says_so_is_empty() {
    let bench = Bench::on("digitalocean");
    let answer = |body| {
        bench.digitalocean.inject(Fault::once("", Effect::Reply(Response::json(200, body))));
        bench.run(LIST)
    };
    assert_eq!(answer(json!({"meta": {"total": 0}})).json(), json!([]));
    for body in [json!({}), json!([]), json!({"ssh_keys": [key(1), {"id": 2}]})] {
        answer(body).fails(1, &["no valid list of SSH keys"]);
    }
}

#[test]
fn hetzners_403_blames_the_token_only_if_the_code_does() {
    let bench = Bench::new();
    bench.write("key.pub", public_key(1));
    let details = json!({"limits": [{"name": "ssh_key_limit"}]});
    for (code, remedy) in [
        ("resource_limit_exceeded", "reached the limit ssh_key_limit"),
        ("maintenance", "try again later"),
        ("some_new_code", "API reference"),
        ("forbidden", "HCLOUD_TOKEN"),
    ] {
        let body = json!({"error": {"code": code, "message": "no", "details": details}});
        bench.hetzner.inject(Fault::once("POST", Effect::Reply(Response::json(403, body))));
        let run = bench.run("ssh-key add key.pub");
        run.fails(1, &[code, remedy]);
        assert_eq!(run.stderr.contains("the token"), code == "forbidden", "{}", run.stderr);
    }
}

#[test]
fn digitaloceans_403_names_the_scope_of_the_call() {
    let bench = Bench::on("digitalocean");
    bench.write("key.pub", public_key(1));
    for (command, scope) in [
        ("list", "ssh_key:read"),
        ("add key.pub", "ssh_key:create"),
        ("rename 1 a", "ssh_key:update"),
        ("delete 1", "ssh_key:delete"),
    ] {
        bench.digitalocean.api().withheld_scopes = vec![scope];
        bench.run(&format!("ssh-key {command}")).fails(1, &[&format!("needs the scope {scope}")]);
    }
}
