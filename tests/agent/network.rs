//! `plan` and `apply` on Hetzner's networks.

use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;

use crate::support::server::{files_below, write};
use crate::support::*;

pub const ALIAS: &str = "eth1 10.1.1.100/32";
pub const PRIVATE_ROUTE: &str = "10.1.0.0/16 via 10.1.0.1 dev eth1 src 10.1.1.2";

pub fn lease_private(server: &Server, nic: &str) {
    server.net.set_up(nic, true);
    server.net.lease_address(nic, "10.1.1.2/32");
    server.net.add_route(&format!("10.1.0.1/32 dev {nic} metric 100"));
    server.net.add_route(&format!("10.1.0.0/16 via 10.1.0.1 dev {nic} metric 100"));
}

#[test]
fn every_server_shape_comes_up_from_bare_nics() {
    let ipv4 = [
        "eth0 203.0.113.7/32",
        "0.0.0.0/0 via 172.31.1.1 dev eth0 src 203.0.113.7",
        "172.31.1.1/32 dev eth0 src 203.0.113.7",
    ];
    let ipv6 = ["eth0 2001:db8:7::1/64", "::/0 via fe80::1 dev eth0 src 2001:db8:7::1"];
    let private = ["eth1 10.1.1.2/32", ALIAS, PRIVATE_ROUTE, "10.1.0.1/32 dev eth1 src 10.1.1.2"];
    for (has_ipv4, has_ipv6) in [(true, true), (true, false), (false, true), (false, false)] {
        let mut cloud = Hetzner::default();
        cloud.ipv4.take_if(|_| !has_ipv4);
        cloud.ipv6.take_if(|_| !has_ipv6);
        on_server(&cloud, |server| {
            let nic = if has_ipv4 || has_ipv6 { "eth1" } else { "eth0" };
            let mut expected = private.map(|line| line.replace("eth1", nic)).to_vec();
            expected.extend(ipv4.iter().filter(|_| has_ipv4).map(|&line| line.into()));
            expected.extend(ipv6.iter().filter(|_| has_ipv6).map(|&line| line.into()));
            expected.sort();

            let planned = server.agent("plan --check").exits(5).out;
            assert!(server.net.state().is_empty());
            assert_eq!(server.agent("apply").exits(0).out, planned);
            let mut found = server.net.state();
            found.sort();
            assert_eq!(found, expected);
            assert_eq!(server.net.link(nic).mtu, 1450);
            assert_eq!(server.agent("plan --check").ok(), "");
        });
    }
}

#[test]
fn a_second_apply_writes_nothing() {
    on_server(&Hetzner::default(), |server| {
        let stamps = || -> Vec<_> {
            let files = files_below(&["/etc", "/var/lib", "/run/metadata-agent"]);
            let stamp = |(path, text): (String, String)| {
                let found = std::fs::metadata(&path).unwrap();
                let changed = (!path.ends_with("/facts.json")).then(|| found.modified().unwrap());
                (path, text, found.ino(), changed)
            };
            files.into_iter().map(stamp).collect()
        };
        server.agent("apply").ok();
        let before = (stamps(), server.net.state());
        assert_eq!(server.agent("apply --format json").json()["changes"], serde_json::json!([]));
        assert_eq!((stamps(), server.net.state()), before);
    });
}

#[test]
fn another_host_reaches_an_alias_and_sees_the_primary_address_as_source() {
    on_server(&Hetzner::default(), |server| {
        server.add_gateway("eth1", "10.1.0.1/32", "10.1.1.0/24");
        server.cloud_net.add_address("lo", "10.1.9.9/32");
        server.agent("apply").ok();

        let _listener = TcpListener::bind("10.1.1.100:80").unwrap();
        server.cloud.run(|| TcpStream::connect("10.1.1.100:80")).unwrap();
        let peer = server.cloud.run(|| TcpListener::bind("10.1.9.9:80")).unwrap();
        TcpStream::connect("10.1.9.9:80").unwrap();
        assert_eq!(peer.accept().unwrap().1.ip().to_string(), "10.1.1.2");
    });
}

#[test]
fn an_alias_that_became_the_oldest_address_is_not_the_source() {
    on_server(&Hetzner::default(), |server| {
        lease_private(server, "eth1");
        server.agent("apply").ok();
        server.net.remove_address("eth1", "10.1.1.2/32");
        server.net.lease_address("eth1", "10.1.1.2/32");
        assert_eq!(server.source_toward("10.1.9.9"), "10.1.1.100");

        server.agent("apply").ok();
        assert_eq!(server.source_toward("10.1.9.9"), "10.1.1.2");
        server.agent("plan --check").ok();
    });
}

#[test]
fn only_the_agents_own_aliases_are_withdrawn() {
    let cloud = Hetzner::default().with_aliases(&["10.1.1.100", "10.1.1.101"]);
    on_server(&cloud, |server| {
        server.net.add_address("eth1", "10.1.1.101/32");
        server.agent("apply").ok();
        server.net.add_address("eth1", "10.1.1.200/32");

        server.service.serve(&cloud.with_aliases(&["10.1.1.102"]));
        assert_eq!(
            server.agent("apply").ok(),
            "+ address  10.1.1.102/32 dev eth1 (alias)\n- address  10.1.1.100/32 dev eth1"
        );
        for kept in ["101", "102", "200"] {
            assert!(server.net.has_address(&format!("eth1 10.1.1.{kept}/32")));
        }
    });
}

#[test]
fn an_alias_stays_the_agents_own_when_either_the_mark_or_the_record_is_lost() {
    let cloud = Hetzner::default();
    for loses_mark in [true, false] {
        on_server(&cloud, |server| {
            server.agent("apply").ok();
            if loses_mark {
                server.net.add_address("eth1", "10.1.1.100/32");
            } else {
                std::fs::remove_dir_all("/run/metadata-agent").unwrap();
            }
            server.service.serve(&cloud.with_aliases(&[]));
            server.agent("apply").ok();
            assert!(!server.net.has_address(ALIAS));
        });
    }
}

#[test]
fn what_dhcp_set_is_neither_claimed_nor_removed() {
    let cloud = Hetzner { ipv6: None, ..Hetzner::default() };
    on_server(&cloud, |server| {
        server.lease_public();
        lease_private(server, "eth1");
        let leased = server.net.state();
        assert_eq!(
            server.agent("apply --only network").ok(),
            "~ link     eth1 mtu 1500 -> 1450\n+ address  10.1.1.100/32 dev eth1 (alias)"
        );
        server.service.serve(&Hetzner { networks: vec![], ..cloud.clone() });
        server.agent("apply").ok();
        assert_eq!(server.net.state(), leased);
        server.agent("revert").ok();
        assert_eq!(server.net.state(), leased);
    });
}

#[test]
fn an_address_that_a_dhcp_client_takes_over_is_no_longer_the_agents() {
    on_server(&Hetzner::default(), |server| {
        server.agent("apply").ok();
        server.net.lease_address("eth1", "10.1.1.2/32");
        server.agent("revert").ok();
        assert_eq!(server.net.addresses(), ["eth1 10.1.1.2/32"]);
    });
}

#[test]
fn an_ipv6_only_server_keeps_its_lease_and_gets_no_ipv4_default() {
    on_server(&Hetzner { ipv4: None, ..Hetzner::default() }, |server| {
        server.net.set_up("eth0", true);
        server.net.lease_address("eth0", "100.64.3.4/32");
        server.agent("apply").ok();
        assert!(server.net.has_address("eth0 100.64.3.4/32"));
        assert!(!server.net.routes().iter().any(|route| route.starts_with("0.0.0.0/0")));
        server.agent("get public-ipv4").exits(3);
    });
}

#[test]
fn a_lower_mtu_is_never_raised() {
    on_server(&Hetzner::default(), |server| {
        server.net.set_mtu("eth1", 1300);
        server.agent("apply").ok();
        assert_eq!(server.net.link("eth1").mtu, 1300);
    });
}

#[test]
fn a_missing_nic_is_reported_after_the_rest_and_a_second_run_finishes() {
    on_server(&Hetzner::default(), |server| {
        server.net.remove_link("eth1");
        let first = server.agent("apply --timeout 2s").exits(1);
        assert_has(&first.err, "no interface has MAC 86:00:00:aa:bb:01");
        assert!(server.net.has_address("eth0 203.0.113.7/32"));
        server.agent("get private-networks.backend.interface").exits(3);

        server.plug("enp7s0", "86:00:00:aa:bb:01");
        server.agent("apply").ok();
        assert!(server.net.has_address("enp7s0 10.1.1.100/32"));
        assert_eq!(server.agent("get private-networks.backend.interface").ok(), "enp7s0");
    });
}

#[test]
fn a_nic_that_is_plugged_in_meanwhile_is_waited_for() {
    on_server(&Hetzner::default(), |server| {
        server.net.remove_link("eth1");
        let mut apply = Daemon::start(server.command("apply").stdout(std::process::Stdio::null()));
        eventually("the rest is done", || server.net.has_address("eth0 203.0.113.7/32"));
        server.plug("eth1", "86:00:00:aa:bb:01");
        assert_eq!(apply.exit_code(), Some(0));
        assert!(server.net.has_address(ALIAS));
    });
}

#[test]
fn a_nic_that_is_not_listed_is_not_touched() {
    on_server(&Hetzner::default(), |server| {
        server.plug("eth2", "86:00:00:aa:bb:02");
        let before = server.net.link("eth2");
        server.agent("apply").ok();
        assert_eq!(server.net.link("eth2"), before);
    });
}

#[test]
fn the_real_device_is_preferred_and_an_enslaved_one_left_alone() {
    on_server(&Hetzner::default(), |server| {
        server.net.remove_link("eth1");
        server.net.add_bridge("br0", Some("86:00:00:aa:bb:01"));
        server.plug("eth1", "86:00:00:aa:bb:01");
        assert_has(&server.agent("plan").ok(), "10.1.1.100/32 dev eth1");

        server.net.enslave("eth1", "br0");
        assert_has(&server.agent("apply").exits(0).err, "eth1 (private network \"backend\") is");
        assert!(server.net.addresses().iter().all(|address| address.starts_with("eth0")));
    });
}

#[test]
fn a_private_default_route_comes_only_on_request_and_displaces_no_public_one() {
    let defaults = |server: &Server| -> Vec<String> {
        server.net.routes().into_iter().filter(|route| route.starts_with("0.0.0.0/0")).collect()
    };
    let via_backend = "[network]\ndefault_route_via = 'backend'";
    on_server(&Hetzner { ipv4: None, ipv6: None, ..Hetzner::default() }, |server| {
        server.agent("apply").ok();
        assert!(defaults(server).is_empty());
        server.configure(via_backend);
        server.agent("apply").ok();
        assert_eq!(defaults(server), ["0.0.0.0/0 via 10.1.0.1 dev eth0 src 10.1.1.2"]);

        server.configure("[network]\ndefault_route_via = 'bakend'");
        assert_has(&server.agent("apply").exits(1).err, "no such private network");
        assert_eq!(defaults(server).len(), 1, "a typing slip cut the server off");
        server.configure("");
        server.agent("apply").ok();
        assert!(defaults(server).is_empty());
    });
    on_server(&Hetzner::default(), |server| {
        server.configure(via_backend);
        server.agent("apply").ok();
        assert_eq!(defaults(server), ["0.0.0.0/0 via 172.31.1.1 dev eth0 src 203.0.113.7"]);
    });
}

#[test]
fn what_the_settings_exclude_is_neither_configured_nor_cleared() {
    let cloud = Hetzner::default();
    for setting in [
        "ignore = ['eth1']",
        "ignore = ['backend']",
        "ignore = ['86:00:00:AA:BB:01']",
        "private = false",
        "aliases = false",
    ] {
        on_server(&cloud, |server| {
            server.agent("apply").ok();
            let before = server.net.state();
            server.configure(&format!("[network]\n{setting}"));
            server.service.serve(&cloud.with_aliases(&["10.1.1.101"]));
            server.agent("apply").ok();
            assert_eq!(server.net.state(), before, "{setting}");
        });
    }
}

#[test]
fn a_host_without_ipv6_gets_the_rest() {
    on_server(&Hetzner::default(), |server| {
        write("/proc/sys/net/ipv6/conf/eth0/disable_ipv6", "1");
        assert_has(&server.agent("apply").exits(0).err, "IPv6 is disabled on eth0");
        assert!(server.net.has_address("eth0 203.0.113.7/32"));
        server.agent("plan --check").ok();
    });
}

#[test]
fn a_dead_route_to_the_service_over_a_private_nic_is_bypassed_and_named() {
    on_server(&Hetzner::default(), |server| {
        server.add_gateway("eth0", "172.31.1.1/32", "203.0.113.7/32");
        server.serve_behind("eth0");
        server.lease_public();
        lease_private(server, "eth1");
        server.net.add_route("169.254.169.254/32 via 10.1.0.1 dev eth1");

        assert_eq!(server.agent_without_root("get region").ok(), "eu-central");
        server.agent("apply").ok();
        assert_has(&server.agent("status").ok(), "ip route del 169.254.169.254 dev eth1");
    });
}

#[test]
fn a_private_only_server_asks_over_its_private_nic() {
    on_server(&Hetzner { ipv4: None, ipv6: None, ..Hetzner::default() }, |server| {
        server.add_gateway("eth0", "10.1.0.1/32", "10.1.1.0/24");
        server.serve_behind("eth0");
        lease_private(server, "eth0");
        server.net.add_route("169.254.169.254/32 via 10.1.0.1 dev eth0");
        assert_eq!(server.agent("get private-ipv4").ok(), "10.1.1.2");
    });
}

#[test]
fn early_in_boot_it_retries_until_the_lease_arrives() {
    on_server(&Hetzner::default(), |server| {
        server.add_gateway("eth0", "172.31.1.1/32", "203.0.113.7/32");
        server.serve_behind("eth0");
        let mut apply =
            Daemon::start(server.command("apply -v").stdout(std::process::Stdio::null()));
        apply.await_log("network unreachable");
        server.lease_public();
        assert_eq!(apply.exit_code(), Some(0));
        assert!(server.net.has_address(ALIAS));
    });
}

#[test]
fn without_root_reading_works_and_apply_says_what_it_lacks() {
    on_server(&Hetzner::default(), |server| {
        assert_eq!(server.agent_without_root("get hostname").ok(), "web-1");
        assert_eq!(server.agent_without_root("facts").json()["location"], "hel1");
        assert_has(&server.agent_without_root("plan").ok(), "10.1.1.100/32");
        for command in ["apply", "watch", "revert"] {
            assert_has(&server.agent_without_root(command).exits(1).err, "CAP_NET_ADMIN");
        }
    });
}
