//! `agent peers`

use serde_json::json;

use crate::bench::{Bench, on_server};

/// 3 shares both networks, 4 the second, 5 none; 6 has only IPv6, and 7 is out of reach.
fn in_fleet(test: fn(&Bench)) {
    on_server(|bench, _| {
        let mut api = bench.hetzner.api();
        api.add_server(3, json!({"role": "web", "env": "prod"}), &[2, 1]);
        api.add_server(4, json!({"role": "db", "env": "prod", "example.com/zone": "a"}), &[9, 2]);
        api.add_server(5, json!({"role": "db", "env": "test"}), &[9]);
        api.add_server(6, json!({"role": "cache"}), &[]).ipv4 = None;
        let private_only = api.add_server(7, json!({}), &[9]);
        (private_only.ipv4, private_only.ipv6) = (None, None);
        drop(api);
        test(bench);
    });
}

#[test]
fn prints_the_first_shared_network_or_else_a_public_address() {
    in_fleet(|bench| {
        let run = bench.run("peers");
        assert_eq!(run.ok(), "10.1.0.3\n10.2.0.4\n192.0.2.5\n2001:db8:6::1\n");
        assert!(run.stderr.contains("server \"server-7\" is left out"), "{}", run.stderr);
    });
}

#[test]
fn a_server_without_ipv4_is_given_ipv6_peers() {
    in_fleet(|bench| {
        bench.hetzner.api().servers[0].ipv4 = None;
        assert_eq!(bench.run("peers env=test").ok(), "2001:db8:5::1\n");
    });
}

#[test]
fn every_kind_of_selector_reaches_the_api_unharmed() {
    in_fleet(|bench| {
        for (selector, ids) in [
            ("role=web", "3"),
            ("role==db", "4 5"),
            ("role!=db", "3 6 7"),
            ("example.com/zone", "4"),
            ("!env", "6 7"),
            ("role in (db,cache),env!=test", "4 6"),
            ("role,role notin (db, web)", "6"),
            ("role=none", ""),
        ] {
            let found = bench.run_args(&["peers", selector, "--format", "json"]).column("id");
            assert_eq!(found.join(" "), ids, "{selector}");
            let sent = bench.hetzner.requests("/servers").pop().unwrap().query("label_selector");
            assert_eq!(sent.as_deref(), Some(selector));
        }
    });
}

#[test]
fn a_named_network_leaves_out_those_not_on_it() {
    in_fleet(|bench| {
        let hosts = "10.2.0.3 server-3\n10.2.0.4 server-4\n";
        assert_eq!(bench.run("peers --network net-2 --format hosts").ok(), hosts);
        assert_eq!(bench.run("peers --network 1").ok(), "10.1.0.3\n");
        bench
            .run("peers --network net-9")
            .fails(2, &["no network \"net-9\"", "\"net-1\", \"net-2\""]);
    });
}

#[test]
fn a_name_cannot_add_a_line_to_a_hosts_file() {
    in_fleet(|bench| {
        bench.hetzner.api().servers[1].hostname = "a\n192.0.2.66 bank.test".into();
        assert_eq!(bench.run("peers env=prod --format hosts").ok(), "10.2.0.4 server-4\n");
    });
}

#[test]
fn json_describes_each_peer() {
    in_fleet(|bench| {
        let expected = json!([{
            "id": "3", "name": "server-3", "address": "10.1.0.3", "network": "net-1",
            "public_ipv4": "192.0.2.3", "public_ipv6": "2001:db8:3::1", "status": "running",
            "labels": {"env": "prod", "role": "web"},
        }]);
        assert_eq!(bench.run("peers role=web --format json").json(), expected);
    });
}

#[test]
fn every_page_is_read_even_without_totals() {
    on_server(|bench, _| {
        bench.hetzner.api().hides_totals = true;
        for id in 3..123 {
            bench.hetzner.api().add_server(id, json!({}), &[1]);
        }
        let expected: String = (3..123).map(|id| format!("10.1.0.{id}\n")).collect();
        assert_eq!(bench.run("peers").ok(), expected);
        assert_eq!(bench.hetzner.requests("").len(), 3);
    });
}

#[test]
fn wrong_usage_sends_nothing() {
    let bench = Bench::new();
    bench.run_args(&["peers", "role in web"]).fails(2, &["not a label selector"]);
    assert!(bench.hetzner.requests("").is_empty());
}

#[test]
fn a_server_that_is_still_being_attached_spoils_nothing() {
    in_fleet(|bench| {
        bench.hetzner.api().servers[2].networks[1].ip = None;
        assert_eq!(bench.run("peers env=prod").ok(), "10.1.0.3\n192.0.2.4\n");
    });
}
