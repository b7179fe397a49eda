//! `agent ip`, `agent peers` and the labels on UpCloud.

use pretend_cloud::http::{Effect, Fault};
use pretend_cloud::server::{FACTS, files_below, read};
use pretend_cloud::{SECRET_MARK, UpCloud, assert_lacks, eventually, upcloud};
use serde_json::json;

use crate::stage::{On, Stage};

const IP: &str = "203.0.113.10";
const CLAIM: &str = "ip claim 203.0.113.10";

fn with_holder(test: impl FnOnce(&mut Stage) + Send) {
    On::UpCloud.play(|stage| {
        stage.add_server(3, &["db"]);
        stage.put(IP, 3);
        test(stage);
    });
}

/// Gives the server at this place in the account another NIC, before or after its others.
fn add_nic(stage: &Stage, server: usize, index: u8, kind: &str, ip: &str, network: &str) {
    let mut nic = UpCloud::nic(index, kind, vec![UpCloud::address(ip, network, "")]);
    (nic["network_id"], nic["mac"]) =
        ("sdn-1".into(), format!("02:0c:00:09:{server:02x}:{index:02x}").into());
    let mut api = stage.bench.upcloud.api();
    api.servers[server].0["network"]["interfaces"].as_array_mut().unwrap().push(nic);
}

#[test]
fn the_address_goes_to_the_public_nic_that_has_ipv4_wherever_that_is() {
    with_holder(|stage| {
        add_nic(stage, 0, 0, "public", "2001:db8:c::2", "2001:db8:c::/64");
        stage.bench.metadata.lag();
        stage.bench.run(CLAIM).ok();
        let sent = &stage.bench.upcloud.requests("PATCH")[0].body;
        assert_eq!(*sent, json!({"ip_address": {"mac": "02:0c:00:00:00:02"}}));
        assert!(stage.net.has_address("eth0 203.0.113.10/32"));
    });
}

#[test]
fn a_move_outlasts_a_busy_server_and_is_waited_for() {
    with_holder(|stage| {
        let busy = upcloud::error(409, "SERVER_STATE_ILLEGAL", "The server is in maintenance.");
        stage.bench.upcloud.inject(Fault::once("PATCH", Effect::Reply(busy)));
        stage.bench.upcloud.api().reads_per_move = 2;
        stage.bench.run(CLAIM).ok();
        assert_eq!((stage.holder(), stage.changes_sent()), (Some(stage.id(2)), 2));
    });
}

#[test]
fn what_cannot_move_is_named_and_nothing_moves() {
    with_holder(|stage| {
        let (bench, api) = (&stage.bench, || stage.bench.upcloud.api());
        bench.run("ip claim 2001:db8::1").fails(1, &["IPv4 only"]);
        bench.run("ip claim 198.18.0.3").fails(1, &["fixed address of server", &stage.id(3)]);
        api().add_floating_ip("203.0.113.12", None).zone = "de-fra1".into();
        bench.run("ip claim 203.0.113.12").fails(1, &["zone de-fra1", "is in fi-hel2"]);
        api().forbidden = vec![IP.into()];
        bench.run(CLAIM).fails(1, &["IP_ADDRESS_FORBIDDEN", "no permission"]);
        assert_eq!(stage.changes_sent(), 0);
        api().forbidden.clear();
        api().floating_ips[0].is_delegated = true;
        bench.run(CLAIM).fails(1, &["IP_ADDRESS_DELEGATED", "load balancer"]);
        assert_eq!(stage.holder(), Some(stage.id(3)));
    });
}

#[test]
fn a_floating_ip_that_is_the_only_address_is_not_released() {
    On::UpCloud.play(|stage| {
        let mut api = stage.bench.upcloud.api();
        api.servers[0].0["network"]["interfaces"][0]["ip_addresses"][0]["floating"] = true.into();
        drop(api);
        stage.bench.run("ip release 198.18.0.2").fails(2, &["main address of this server"]);
        assert_eq!(stage.changes_sent(), 0);
    });
}

#[test]
fn peers_are_the_same_from_their_details_and_from_the_list_of_addresses() {
    with_holder(|stage| {
        add_nic(stage, 1, 3, "public", "2001:db8:c::3", "2001:db8:c::/64");
        let expected = json!({
            "id": stage.id(3), "name": "server-3", "address": "10.1.0.3", "network": "utility",
            "public_ipv4": "198.18.0.3", "public_ipv6": "2001:db8:c::3", "status": "started",
            "labels": {"db": ""},
        });
        assert_eq!(stage.bench.run("peers db --format json").json(), json!([expected]));
        assert!(stage.bench.upcloud.requests("/ip_address").is_empty());
        (4..20).for_each(|number| stage.add_server(number, &["db"]));
        let before = stage.requests().len();
        assert_eq!(stage.bench.run("peers db --format json").json()[0], expected);
        assert_eq!(stage.requests().len(), before + 2);
    });
}

#[test]
fn a_private_network_is_read_from_the_details() {
    with_holder(|stage| {
        (4..12).for_each(|number| stage.add_server(number, &["db"]));
        for (server, ip) in [(0, "172.16.0.2"), (1, "172.16.0.3"), (2, "172.16.0.4")] {
            add_nic(stage, server, 4, "private", ip, "172.16.0.0/24");
        }
        assert_eq!(stage.bench.run("peers --network sdn-1").ok(), "172.16.0.3\n172.16.0.4\n");
        // Servers 4 and 5 leave the utility network.
        for server in [2, 3] {
            let mut api = stage.bench.upcloud.api();
            api.servers[server].0["network"]["interfaces"].as_array_mut().unwrap().remove(1);
        }
        let run = stage.bench.run("peers");
        assert!(
            run.ok().starts_with("10.1.0.3\n172.16.0.4\n198.18.0.5\n10.1.0.6\n"),
            "{}",
            run.stdout
        );
    });
}

#[test]
fn the_api_filters_what_it_can_and_the_agent_the_rest() {
    On::UpCloud.play(|stage| {
        for (number, app) in [(3, "My App"), (4, "a&b"), (5, "other")] {
            stage.bench.upcloud.api().add_server(number, json!({"app:name": app}));
        }
        for (selector, sent, found) in [
            ("app:name=My App", vec!["app:name=My App"], "10.1.0.3\n"),
            ("app:name in (a&b,other),app:name!=other", vec!["app:name"], "10.1.0.4\n"),
            ("!app:name", vec![], ""),
        ] {
            assert_eq!(stage.bench.run_args(&["peers", selector]).ok(), found, "{selector}");
            assert_eq!(
                stage.bench.upcloud.requests("/server?").pop().unwrap().queries("label"),
                sent
            );
        }
    });
}

#[test]
fn a_server_that_is_deleted_meanwhile_is_no_peer_but_a_forbidden_one_is_an_error() {
    with_holder(|stage| {
        stage.add_server(4, &["db"]);
        stage.bench.upcloud.api().forbidden = vec![stage.id(4)];
        stage.bench.run("peers").fails(1, &["SERVER_FORBIDDEN", "no permission"]);
        stage.bench.upcloud.api().forbidden.clear();
        let meanwhile = |api: &mut upcloud::Account| drop(api.servers.pop());
        stage
            .bench
            .upcloud
            .inject(Fault { meanwhile, ..Fault::once("/server/", Effect::Disconnect) });
        assert_eq!(stage.bench.run("peers").ok(), "10.1.0.3\n");
    });
}

#[test]
fn labels_are_a_fact_and_the_console_password_is_kept_nowhere() {
    with_holder(|stage| {
        let bench = &stage.bench;
        let label = |role| bench.upcloud.api().labels.insert(stage.id(2), json!({"role": role}));
        label("web");
        assert_eq!(bench.run("get labels.role --fresh").ok(), "web\n");
        let before = stage.requests().len();
        bench.run("get floating-ips --fresh").ok();
        assert_eq!(stage.requests().len(), before);

        bench.write("config.toml", "api.interval = '50ms'\npeers.hosts = 'db'");
        let watch = bench.watch();
        label("standby");
        eventually("the label arrives", || read(FACTS).contains("standby"));
        eventually("the peer arrives", || read("/etc/hosts").contains("server-3"));
        bench.run("status");
        bench.run("snapshot /run/saved").ok();
        let files = files_below(&["/run/metadata-agent", "/run/saved", "/var/lib", "/etc"]);
        for text in files.into_values().chain([watch.log()]) {
            assert_lacks(&text, SECRET_MARK);
        }
    });
}

#[test]
fn a_rotated_token_is_taken_up_without_a_word() {
    On::UpCloud.play(|stage| {
        let bench = &stage.bench;
        bench.run("token create --name a --expires-in 1h --can-create-tokens --out t").ok();
        bench.write("config.toml", "api = { interval = '50ms', token_file = 't' }");
        let watch = bench.watch();
        bench.run("token rotate t").ok();
        bench.upcloud.api().labels.insert(stage.id(2), json!({"after": "rotation"}));
        eventually("the label arrives", || read(FACTS).contains("rotation"));
        assert!(!watch.log().lines().any(|line| line.contains("warning") && line.contains("401")));
    });
}
