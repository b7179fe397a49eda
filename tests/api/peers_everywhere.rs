//! What `agent peers` promises on every cloud, and what is DigitalOcean's own.

use serde_json::json;

use crate::on_every_cloud;
use crate::stage::{On, Stage, delete_between_pages};

on_every_cloud!(
    one_selector_language_picks_by_label_or_tag,
    the_order_is_by_age_unless_another_is_asked_for,
    five_thousand_servers_are_all_listed_in_few_requests,
    a_deletion_between_two_pages_hides_no_other_server,
);

fn one_selector_language_picks_by_label_or_tag(stage: &mut Stage) {
    for (number, marks) in [(3, &["db"][..]), (4, &["db", "old"]), (5, &["web"]), (6, &[])] {
        stage.add_server(number, marks);
    }
    for (selector, expected) in [
        ("db,!old", "3"),
        ("old,db", "4"),
        ("!db", "5 6"),
        ("db=", "3 4"),
        ("db!=x,!web", "3 4 6"),
        ("unknown", ""),
        ("", "3 4 5 6"),
    ] {
        let run = stage.bench.run_args(&["peers", selector]);
        let last_bytes: Vec<_> =
            run.ok().lines().map(|ip| ip.strip_prefix("10.1.0.").unwrap()).collect();
        assert_eq!(last_bytes.join(" "), expected, "{selector}");
    }
    stage.bench.run_args(&["peers", "db old"]).fails(2, &["not a label selector"]);
}

fn the_order_is_by_age_unless_another_is_asked_for(stage: &mut Stage) {
    for (index, (number, name)) in (1..).zip([(9, "b"), (10, "a"), (100, "b")]) {
        stage.add_server(number, &[]);
        stage.rename(index, name);
    }
    for (option, expected) in [
        ("", [9, 10, 100]),
        (" --sort name", [10, 9, 100]),
        (" --sort name,-id", [10, 100, 9]),
        (" --sort -address", [100, 10, 9]),
        (" --sort created:desc", [100, 10, 9]),
    ] {
        let lines = expected.map(|number| format!("10.1.0.{number}\n")).concat();
        assert_eq!(stage.bench.run(&format!("peers{option}")).ok(), lines, "{option}");
    }
    let before = stage.requests().len();
    stage.bench.run("peers --sort size").fails(2, &["cannot sort by \"size\"", "name"]);
    assert_eq!(stage.requests().len(), before);
}

fn hosts_lines(numbers: impl Iterator<Item = u16>) -> String {
    numbers.map(|n| format!("10.1.{}.{} server-{n}\n", n / 256, n % 256)).collect()
}

fn five_thousand_servers_are_all_listed_in_few_requests(stage: &mut Stage) {
    (3..5002).for_each(|number| stage.add_server(number, &[]));
    let before = stage.requests().len();
    assert!(stage.bench.run("peers --format hosts").ok() == hosts_lines(3..5002));
    let expected = match stage.on {
        On::Hetzner => 100,
        On::DigitalOcean => 26,
        On::UpCloud => 52,
    };
    assert_eq!(stage.requests().len() - before, expected);
}

fn a_deletion_between_two_pages_hides_no_other_server(stage: &mut Stage) {
    (3..220).for_each(|number| stage.add_server(number, &[]));
    let bench = &stage.bench;
    delete_between_pages(&bench.hetzner, "&page=2", |api| drop(api.servers.drain(1..4)));
    delete_between_pages(&bench.digitalocean, "&page=2", |api| drop(api.droplets.drain(1..4)));
    delete_between_pages(&bench.upcloud, "offset=99", |api| api.servers.truncate(215));
    let run = bench.run("peers --format hosts");
    assert!(run.ok().contains(&hosts_lines(6..217)) && !stage.has_faults_left());
}

#[test]
fn droplets_are_found_in_other_vpcs_among_the_gpus_and_behind_a_reserved_ip() {
    On::DigitalOcean.play(|stage| {
        let mut api = stage.bench.digitalocean.api();
        api.add_droplet(3, &["role:db"]);
        api.add_droplet(4, &["role:db"]).0["interfaces"]["private"][0]["ipv4"]["ip_address"] =
            "10.2.0.4".into();
        api.add_droplet(5, &["role:db"]).0["interfaces"] = json!({});
        api.add_droplet(6, &["role:web"]);
        api.gpus = vec![3, 6];
        api.reserve("203.0.113.10", Some(4));
        drop(api);
        let run = stage.bench.run("peers role:db");
        assert_eq!(run.warns("\"server-5\" is left out").ok(), "10.1.0.3\n198.18.0.4\n");
        assert_eq!(stage.bench.digitalocean.requests("tag_name=role%3Adb").len(), 1);
        let expected = json!({
            "id": "4", "name": "server-4", "address": "198.18.0.4", "network": null,
            "public_ipv4": "198.18.0.4", "public_ipv6": "2001:db8:d0::4", "status": "active",
            "labels": {"role:db": ""},
        });
        assert_eq!(stage.bench.run("peers --format json").json()[1], expected);
        assert_eq!(stage.bench.run("peers role=db").warns("a tag has none").ok(), "");
    });
}

#[test]
fn the_scopes_that_droplets_need_are_named() {
    On::DigitalOcean.play(|stage| {
        for scope in ["droplet:read", "tag:read"] {
            stage.bench.digitalocean.api().withheld_scopes = vec![scope];
            stage.bench.run("peers db").fails(1, &["403", scope]);
        }
    });
}
