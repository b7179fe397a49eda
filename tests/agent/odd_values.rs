//! An odd value costs that value alone.

use serde_json::{Value, json};

use crate::bad_input::{pointers, with};
use crate::support::clouds::{JSON, NETWORKS, SUMMARY};
use crate::support::server::{KEYS, read};
use crate::support::*;

const SYNC: &str = "ssh.mode = 'sync'";

#[test]
fn a_name_that_linux_does_not_take_is_a_whole_fact_and_names_the_server_by_its_first_label() {
    let long = format!("db-1.{}.example.org", "x".repeat(49));
    for (full, name) in [(long.as_str(), "db-1"), ("DB-1.example.org.", "DB-1.example.org")] {
        let mut cloud = DigitalOcean::default();
        cloud.0["hostname"] = full.into();
        on_server(&cloud, |server| {
            assert_eq!(server.agent("apply").exits(0).err, "");
            assert_eq!([server.agent("get hostname").ok(), server.hostname()], [full, name]);
            assert_has(&read("/etc/hosts"), &format!("127.0.1.1 {} ", full.trim_end_matches('.')));
            server.agent("plan --check").ok();
        });
    }
}

/// `serve` gives an answer with one odd value and without the key. Nothing but that key may go.
#[track_caller]
fn assert_costs_only_itself(
    server: &Server,
    cloud: &impl Cloud,
    what: &str,
    serve: &dyn Fn(),
) -> String {
    server.service.serve(cloud);
    server.agent("apply").ok();
    let (before, name) = (server.net.state(), server.hostname());
    assert_has(&read(KEYS), &ssh_key(1));
    serve();
    let applied = server.agent("apply");
    assert_eq!(applied.code, Some(0), "{what}: {applied:?}");
    assert_eq!((server.net.state(), server.hostname()), (before, name), "{what}");
    assert!(!read(KEYS).contains(&ssh_key(1)), "{what}");
    assert_eq!(server.agent("facts --fresh").code, Some(0), "{what}");
    applied.err
}

fn assert_every_field_may_be_odd(cloud: &(impl Cloud + Sync), document: &Value, unread: &[&str]) {
    let mut revoked = document.clone();
    revoked["public_keys"] = json!([ssh_key(2)]);
    on_server(cloud, |server| {
        server.configure(SYNC);
        for pointer in pointers(document, "") {
            // Without the first two, the document is no one's.
            let others = ["/droplet_id", "/instance_id", "/cloud_name", "/public_keys"];
            if others.iter().any(|start| pointer.starts_with(start)) {
                continue;
            }
            let odd = if document.pointer(&pointer).unwrap().is_object() {
                json!("odd")
            } else {
                json!([[SECRET]])
            };
            let serve = || server.service.set(JSON, with(&revoked, &pointer, odd.clone()));
            let warnings = assert_costs_only_itself(server, cloud, &pointer, &serve);
            let is_read = !unread.iter().any(|end| pointer.contains(end));
            assert!(
                warnings.contains("warning: odd metadata") || !is_read,
                "{pointer}: {warnings}"
            );
        }
    });
}

#[test]
fn any_field_of_a_droplet_may_be_odd() {
    let mut cloud = DigitalOcean::default();
    cloud.0["reserved_ip"]["ipv6"] = json!({"active": true, "ip_address": "2001:db8:f::8"});
    cloud.0["features"]["vpc_peering_enabled"] = true.into();
    assert_every_field_may_be_odd(&cloud, &cloud.0, &["_data", "auth_key", "dotty_keys"]);
}

#[test]
fn any_field_of_an_upcloud_server_may_be_odd() {
    let mut cloud = UpCloud::default();
    let addresses = &mut cloud.0["network"]["interfaces"][0]["ip_addresses"];
    addresses.as_array_mut().unwrap().push(UpCloud::floating("198.51.100.9"));
    let unread =
        ["_data", "/family", "/index", "/network_id", "/storage", "/0/ip_addresses/1/network"];
    assert_every_field_may_be_odd(&cloud, &cloud.0, &unread);
}

#[test]
fn any_field_of_a_hetzner_server_may_be_odd() {
    let cloud = Hetzner::default();
    let revoked = Hetzner { keys: vec![ssh_key(2)], ..cloud.clone() };
    let (summary, list) = (revoked.summary(), revoked.network_list());
    on_server(&cloud, |server| {
        server.configure(SYNC);
        for (path, body, cause) in [
            (SUMMARY, summary.replace("web-1", "a\\nb"), "hostname \"a\\nb\""),
            (SUMMARY, summary.replace("eu-central", "[a]"), "region"),
            (SUMMARY, summary.replace("203.0.113.7", "203.0.113.777"), "not a usable IP"),
            (SUMMARY, summary.replace("96:00:00:aa", "96:00:00:zz"), "MAC"),
            (SUMMARY, summary.replace("::1/64", "::1/640"), "prefix"),
            (SUMMARY, summary.replace("fe80::1", "{a: b}"), "not a usable IP"),
            (SUMMARY, summary.replace("2001:db8::53", "x"), "resolver"),
            (NETWORKS, list.replace("10.1.0.0/16", "0.0.0.0/0"), "too wide"),
            (NETWORKS, list.replace("10.1.1.0/24", "[]"), "CIDR"),
            (NETWORKS, list.replace("86:00:00", "86:00"), "MAC"),
            (NETWORKS, list.replace("10.1.1.100", "10.1.1"), "not a usable IP"),
            (NETWORKS, list.replace("10.1.1.2", "[10.1.1.2]"), "not a usable IP"),
            (NETWORKS, list.replace("interface_num: 1", "interface_num: x"), "interface_num"),
            (NETWORKS, list[..list.find("  network:").unwrap()].to_owned(), "no gateway"),
        ] {
            let serve = || {
                server.service.serve(&revoked);
                server.service.set(path, Reply::ok(body.clone()));
            };
            assert_has(&assert_costs_only_itself(server, &cloud, cause, &serve), cause);
        }
    });
}

#[test]
fn an_odd_value_blocks_no_removal_on_another_nic_and_no_other_fact() {
    let mut cloud = Hetzner::default();
    cloud.networks.push(Network::new(2, "storage", &["10.2.1.100"]));
    on_server(&cloud.clone(), |server| {
        server.agent("apply").ok();
        cloud.networks[1].aliases.clear();
        let odd = Hetzner { hostname: "a b".into(), ..cloud.with_aliases(&["bad", "10.1.1.101"]) };
        server.service.serve(&odd);
        assert_eq!(
            server.agent("apply").ok(),
            "+ address  10.1.1.101/32 dev eth1 (alias)\n- address  10.2.1.100/32 dev eth2"
        );
        assert_eq!(server.agent("get private-ipv4 --fresh").ok(), "10.1.1.2");
        assert_eq!(server.agent("get alias-ips --fresh").ok(), "10.1.1.101");
        assert_has(&server.agent("get hostname --fresh").exits(4).err, "\"a b\"");
    });
}

#[test]
fn values_that_are_newer_than_the_agent_draw_no_warning_and_block_nothing() {
    // "ssh-mldsa44", and two bytes of key.
    let new_key = "ssh-mldsa44 AAAAC3NzaC1tbGRzYTQ0AAAAAmFi new";
    let mut cloud = UpCloud::default();
    on_server(&cloud.clone(), |server| {
        server.configure(SYNC);
        server.agent("apply").ok();
        cloud.0["public_keys"] = json!([new_key]);
        let nic = &mut cloud.0["network"]["interfaces"][1];
        nic["type"] = "fabric".into();
        nic["ip_addresses"]
            .as_array_mut()
            .unwrap()
            .push(json!({"family": "IPv9", "address": "a/b"}));
        server.service.serve(&cloud);
        assert_eq!(server.agent("apply").exits(0).err, "");
        assert!(read(KEYS).contains(new_key) && !read(KEYS).contains(&ssh_key(1)));
    });
}
