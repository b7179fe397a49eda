//! Where tokens come from.

use std::fs;

use crate::bench::{Bench, saved_forms};
use pretend_cloud::{digitalocean, hetzner};

const LIST: &str = "ssh-key list";

fn with_token_file(content: impl AsRef<[u8]>) -> Bench {
    let mut bench = Bench::new();
    bench.variables.remove("HCLOUD_TOKEN");
    bench.write("config.toml", "api.token_file = 'token'");
    bench.write("token", content);
    bench
}

#[test]
fn the_file_beats_the_credential_which_beats_the_variables() {
    let mut bench = with_token_file("S3cret-1");
    fs::create_dir(bench.path("credentials")).unwrap();
    bench.write("credentials/token", "S3cret-2");
    bench.set("CREDENTIALS_DIRECTORY", "credentials");
    bench.set("HCLOUD_TOKEN", "S3cret-3");
    bench.write("other", "S3cret-4\n");
    bench.set("HCLOUD_TOKEN_FILE", "other");

    bench.run(LIST).fails(1, &["the token in token is"]);
    bench.write("config.toml", "");
    bench.run(LIST).fails(1, &["credentials/token"]);
    fs::remove_file(bench.path("credentials/token")).unwrap();
    bench.run(LIST).fails(1, &["HCLOUD_TOKEN is"]);
    bench.set("HCLOUD_TOKEN", "");
    bench.run(LIST).fails(1, &["the token in other is"]);
    bench.variables.remove("HCLOUD_TOKEN_FILE");
    bench.run(LIST).fails(2, &["no Hetzner API token", "api.token_file", "HCLOUD_TOKEN"]);

    let requests = bench.hetzner.requests("");
    let sent: Vec<_> = requests.iter().map(|request| request.header("authorization")).collect();
    assert_eq!(sent, [1, 2, 3, 4].map(|n| format!("Bearer S3cret-{n}")));
}

#[test]
fn digitalocean_takes_either_variable() {
    let mut bench = Bench::on("digitalocean");
    bench.set("DIGITALOCEAN_ACCESS_TOKEN", "S3cret-wrong");
    bench.run(LIST).ok();
    bench.variables.remove("DIGITALOCEAN_TOKEN");
    bench.run(LIST).fails(1, &["401", "DIGITALOCEAN_ACCESS_TOKEN"]);
}

#[test]
fn upcloud_prefers_a_token_to_a_password() {
    let mut bench = Bench::new();
    bench.run("token list").ok();
    bench.set("UPCLOUD_TOKEN", "ucat_S3cretWrong");
    bench.run("token list").fails(1, &["401 AUTHENTICATION_FAILED", "UPCLOUD_TOKEN"]);
}

#[test]
fn a_token_file_means_the_same_however_it_was_saved() {
    let commented = [b"# caf\xe9\r\n", hetzner::TOKEN.as_bytes()].concat();
    for saved in saved_forms(hetzner::TOKEN).into_iter().chain([commented]) {
        let run = with_token_file(saved).run(LIST);
        run.ok();
        assert!(!run.stderr.contains("chmod"), "{}", run.stderr);
    }
}

#[test]
fn a_file_with_more_or_less_than_a_token_is_not_sent() {
    for content in ["S3cret\nX-Other: 1", "HCLOUD_TOKEN=S3cret", "\"S3cret\"", "S3crét"] {
        let bench = with_token_file(content);
        bench.run(LIST).fails(2, &["token must hold the token alone"]);
        assert!(bench.hetzner.requests("").is_empty());
    }
    let bench = with_token_file("");
    bench.run(LIST).fails(2, &["token is empty"]);
    fs::remove_file(bench.path("token")).unwrap();
    bench.run(LIST).fails(2, &["cannot read the token file token"]);
}

#[test]
fn a_token_file_that_others_can_read_draws_a_warning() {
    let bench = with_token_file(hetzner::TOKEN);
    bench.chmod("token", 0o644);
    let run = bench.run(LIST);
    run.ok();
    assert!(run.stderr.contains("chmod 600 token"), "{}", run.stderr);
}

#[test]
fn one_cloud_is_never_sent_the_token_of_another() {
    let bench = with_token_file(hetzner::TOKEN);
    bench.run("ssh-key list --provider digitalocean").ok();
    bench.run("token list").ok();
    bench.write("token", digitalocean::TOKEN);
    bench.run(LIST).fails(2, &["no Hetzner API token", "token holds another cloud's"]);
    assert!(bench.hetzner.requests("").is_empty());
}
