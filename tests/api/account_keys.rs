//! `sources = ["api"]`: the account's keys in authorized_keys.

use serde_json::json;

use crate::bench::{Bench, clear_run_folder, on_new_server, on_server};
use pretend_cloud::hetzner;
use pretend_cloud::http::Fault;
use pretend_cloud::keys::public_key;
use pretend_cloud::server::{KEYS, read, write};
use pretend_cloud::{DigitalOcean, UpCloud, eventually};

fn sync(bench: &Bench, selector: &str) {
    let ssh = format!("ssh = {{ mode = 'sync', sources = ['api'], selector = '{selector}' }}");
    bench.write("config.toml", format!("{ssh}\napi.interval = '50ms'"));
}

/// The seeds of the keys that may log in.
fn granted() -> Vec<u8> {
    let file = read(KEYS);
    (0..10).filter(|seed| file.lines().any(|line| line == public_key(*seed))).collect()
}

/// Keys 1 and 2 are the operators', 3 is a developer's, and 9 was put in the file by hand.
fn with_keys(test: fn(&mut Bench)) {
    on_server(|bench, _| {
        for (seed, team) in [(1, "ops"), (2, "ops"), (3, "dev")] {
            bench.hetzner.api().ring.seed(seed, &format!("key-{seed}"), json!({"team": team}));
        }
        write(KEYS, public_key(9) + "\n");
        sync(bench, "team=ops");
        test(bench);
    });
}

#[test]
fn watch_grants_and_withdraws_what_the_selector_picks() {
    with_keys(|bench| {
        let _watch = bench.watch();
        eventually("the operators may log in", || granted() == [1, 2, 9]);
        bench.hetzner.api().ring.keys[2]["labels"] = json!({"team": "ops"});
        bench.hetzner.api().ring.keys.remove(0);
        eventually("the change arrives", || granted() == [2, 3, 9]);
    });
}

#[test]
fn an_outage_withdraws_no_key_even_after_a_reboot() {
    with_keys(|bench| {
        bench.apply_with_api();
        assert_eq!(granted(), [1, 2, 9]);
        bench.hetzner.inject(Fault::always("/ssh_keys", hetzner::error(503, "unavailable", "no")));
        bench.run("apply").ok();
        clear_run_folder();
        bench.run("apply").warns("going on without").ok();
        assert_eq!(granted(), [1, 2, 9]);
    });
}

#[test]
fn keys_that_an_earlier_selector_picked_are_not_granted_anew() {
    with_keys(|bench| {
        bench.apply_with_api();
        assert_eq!(granted(), [1, 2, 9]);
        write(KEYS, public_key(9) + "\n");
        sync(bench, "team=dev");
        bench.hetzner.inject(Fault::always("", hetzner::error(503, "unavailable", "no")));
        bench.run("apply").ok();
        assert_eq!(granted(), [9]);
        bench.hetzner.heal();
        bench.apply_with_api();
        assert_eq!(granted(), [3, 9]);
    });
}

#[test]
fn a_key_with_options_or_a_second_line_is_left_out() {
    with_keys(|bench| {
        let two_lines = format!("{}\n{}", public_key(1), public_key(4));
        bench.hetzner.api().ring.keys[0]["public_key"] = two_lines.into();
        let watch = bench.watch();
        eventually("the other key arrives", || granted() == [2, 9]);
        watch.await_log("\"key-1\" is left out");
    });
}

#[test]
fn settings_that_cannot_work_are_told() {
    with_keys(|bench| {
        bench.write("config.toml", "ssh.sources = ['api']");
        bench.run("apply").fails(2, &["ssh.selector is not set"]);
        sync(bench, " ");
        bench.run("apply").fails(2, &["ssh.selector", "empty"]);
        sync(bench, "team in ops");
        bench.run("apply").warns("not a label selector");
        sync(bench, "team=ops");
        bench.variables.remove("HCLOUD_TOKEN");
        bench.run("apply").warns("no Hetzner API token");
        assert_eq!(granted(), [9]);
    });
}

#[test]
fn digitalocean_picks_by_name() {
    on_new_server(&DigitalOcean::default(), |server| {
        let mut bench = Bench::on("digitalocean");
        bench.set("METADATA_AGENT_ENDPOINT", server.endpoint());
        for (seed, name) in [(4, "ops-a"), (5, "devops-b"), (6, "ops-c")] {
            bench.digitalocean.api().ring.seed(seed, name, json!({}));
        }
        bench.run("apply").ok();
        assert!(bench.digitalocean.requests("").is_empty());
        sync(&bench, "ops-*");
        bench.apply_with_api();
        assert_eq!(granted(), [4, 6]);
    });
}

#[test]
fn upcloud_has_none() {
    on_new_server(&UpCloud::default(), |server| {
        let mut bench = Bench::on("upcloud");
        bench.set("METADATA_AGENT_ENDPOINT", server.endpoint());
        sync(&bench, "ops-*");
        bench.run("apply").warns("upcloud keeps no SSH keys");
    });
}
