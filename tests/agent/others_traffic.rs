//! What the agent adds takes no traffic, and changes no source, that someone has arranged.

use fastrand::Rng;

use crate::network::{ALIAS, PRIVATE_ROUTE, lease_private};
use crate::support::*;
use crate::watch::NO_POLL;

/// A link of another program's, such as a container's or a VPN's.
pub fn add_link(server: &Server, name: &str, addresses: &[&str]) {
    let number = name.bytes().fold(0_u8, u8::wrapping_add);
    server.plug(name, &format!("02:00:00:00:00:{number:02x}"));
    server.net.set_up(name, true);
    addresses.iter().for_each(|net| server.net.add_address(name, net));
}

const WAYS_TO_CLAIM_THE_ALIAS: [fn(&Server); 6] = [
    |server| server.net.add_route("10.1.1.100/32 dev guest"),
    |server| server.net.add_route("10.1.1.96/29 dev guest"),
    |server| server.net.add_address("guest", "10.1.1.97/29"),
    |server| server.net.add_address("guest", "10.1.1.100/32"),
    |server| {
        server.net.add_rule("from 192.0.2.0/24 table 7 priority 50");
        server.net.add_route("10.1.1.100/32 dev guest table 7");
    },
    |server| {
        server.net.add_route("0.0.0.0/0 dev guest table 700");
        server.net.add_rule("to 10.1.1.100/32 table 700 priority 50");
    },
];

#[test]
fn an_alias_that_is_a_guests_is_left_out_with_a_word_unless_a_setting_overrules_that() {
    for claim in WAYS_TO_CLAIM_THE_ALIAS {
        on_server(&Hetzner::default(), |server| {
            add_link(server, "guest", &[]);
            claim(server);
            assert_has(
                &server.agent("apply").exits(0).err,
                "10.1.1.100 on eth1 (alias) is left out",
            );
            assert!(!server.net.has_address(ALIAS) && server.net.has_route(PRIVATE_ROUTE));
            assert_has(&server.agent("plan --check").exits(0).err, "guest");
            assert_has(&server.agent("status").ok(), "network.take_over");
            server.configure("network.take_over = ['10.1.1.100']");
            server.agent("apply").ok();
            assert!(server.net.has_address(ALIAS));
        });
    }
}

#[test]
fn watch_gives_up_an_alias_that_becomes_a_guests() {
    for claim in WAYS_TO_CLAIM_THE_ALIAS {
        on_server(&Hetzner::default(), |server| {
            server.configure(NO_POLL);
            let _watch = server.watch();
            add_link(server, "guest", &[]);
            claim(server);
            eventually("the alias is the guest's", || !server.net.has_address(ALIAS));
            assert!(server.net.has_route(PRIVATE_ROUTE));
        });
    }
}

#[test]
fn a_floating_ip_that_was_a_guests_comes_to_the_nic_when_the_guest_has_gone() {
    let mut cloud = UpCloud::default();
    let addresses = &mut cloud.0["network"]["interfaces"][0]["ip_addresses"];
    addresses.as_array_mut().unwrap().push(UpCloud::floating("198.51.100.9"));
    on_server(&cloud, |server| {
        server.configure(NO_POLL);
        add_link(server, "guest", &[]);
        server.net.add_route("198.51.100.9/32 dev guest");
        let _watch = server.watch();
        assert_eq!(server.net.way_to("198.51.100.9").unwrap().0, "guest");
        server.net.remove_link("guest");
        eventually("it is on the NIC", || server.net.has_address("eth0 198.51.100.9/32"));
    });
}

#[test]
fn guests_keep_the_ipv6_range_whoever_came_first_and_through_a_restart_of_their_bridge() {
    let give_range: [fn(&Server); 2] = [
        |server| server.net.add_route("2001:db8:7::/64 dev guests"),
        |server| server.net.add_address("guests", "2001:db8:7::3/64"),
    ];
    for (give_range, agent_first) in give_range.into_iter().flat_map(|f| [(f, true), (f, false)]) {
        on_server(&Hetzner::default(), |server| {
            server.net.set_up("eth0", true);
            server.net.add_address("eth0", "2001:db8:7::2/128");
            server.net.add_route("::/0 via fe80::1 dev eth0");
            add_link(server, "guests", &[]);
            if agent_first {
                server.agent("apply").ok();
            }
            for _ in 0..2 {
                give_range(server);
                server.agent("apply").ok();
                assert_eq!(server.net.way_to("2001:db8:7::77").unwrap().0, "guests");
                assert_eq!(server.source_toward("2001:db8:9::9"), "2001:db8:7::2");
                server.net.set_up("guests", false);
                server.agent("apply").ok();
                server.net.set_up("guests", true);
            }
        });
    }
}

#[test]
fn a_plain_server_has_its_ipv6_range_on_the_nic_and_one_from_an_earlier_release_yields_it() {
    on_server(&Hetzner::default(), |server| {
        server.agent("apply").ok();
        assert_eq!(server.net.way_to("2001:db8:7::77").unwrap().0, "eth0");
        // Without the metric, and known as the agent's from its record.
        server.net.remove_address("eth0", "2001:db8:7::1/64");
        server.net.add_address("eth0", "2001:db8:7::1/64");
        add_link(server, "guests", &["2001:db8:7::3/64"]);
        assert_eq!(server.net.way_to("2001:db8:7::77").unwrap().0, "eth0");
        assert_has(&server.agent("apply").ok(), "~ address  2001:db8:7::1/64 dev eth0 metric 2048");
        assert_eq!(server.net.way_to("2001:db8:7::77").unwrap().0, "guests");
        server.agent("plan --check").ok();
    });
}

#[test]
fn an_alias_that_the_admin_made_the_source_stays_it() {
    on_server(&Hetzner::default(), |server| {
        server.net.add_address("eth1", "10.1.1.100/32");
        lease_private(server, "eth1");
        server.agent("apply").ok();
        assert_eq!(server.source_toward("10.1.9.9"), "10.1.1.100");
    });
    on_server(&Hetzner::default(), |server| {
        server.net.add_address("eth1", "10.1.1.100/32");
        lease_private(server, "eth1");
        server.net.remove_route("10.1.0.0/16 dev eth1");
        server.net.add_route("10.0.0.0/8 via 10.1.0.1 dev eth1 src 10.1.1.100");
        assert_has(&server.agent("apply").exits(0).err, "another gateway or source");
        assert_eq!(server.source_toward("10.1.9.9"), "10.1.1.100");
    });
}

#[test]
fn a_vpn_for_all_traffic_and_a_blocked_range_keep_no_network_from_working() {
    let fallbacks: [fn(&Server); 3] = [
        |server| server.net.add_route("0.0.0.0/1 dev vpn"),
        |server| server.net.add_route("10.0.0.0/8 type blackhole"),
        |server| {
            server.net.add_route("0.0.0.0/0 dev vpn table 9");
            server.net.add_rule("to 0.0.0.0/0 table 254 suppress 0 priority 10");
            server.net.add_rule("to 0.0.0.0/0 table 9 priority 11");
        },
    ];
    for fallback in fallbacks {
        on_server(&Hetzner::default(), |server| {
            add_link(server, "vpn", &["192.168.9.2/24"]);
            fallback(server);
            assert_eq!(server.agent("apply").exits(0).err, "");
            assert!(server.net.has_address(ALIAS) && server.net.has_route(PRIVATE_ROUTE));
        });
    }
}

#[test]
fn a_wider_route_that_comes_later_costs_the_server_nothing_not_even_a_repair() {
    on_server(&Hetzner::default(), |server| {
        server.agent("apply").ok();
        add_link(server, "vpn", &["192.168.9.2/24"]);
        server.net.add_route("10.0.0.0/8 dev vpn");
        let whole = server.net.state();
        assert_eq!(server.agent("apply").ok(), "");
        server.net.remove_address("eth1", "10.1.1.2/32");
        server.agent("apply").ok();
        assert_eq!(server.net.state(), whole);
    });
}

#[test]
fn a_gateway_in_a_bridges_range_serves_without_a_route_to_it() {
    on_server(&Hetzner::default(), |server| {
        add_link(server, "docker1", &["172.31.0.1/16"]);
        server.agent("apply").ok();
        assert_eq!(server.net.way_to("172.31.1.1").unwrap().0, "docker1");
        assert_eq!(server.net.way_to("192.0.2.1").unwrap().0, "eth0");
        server.agent("plan --check").ok();
    });
}

const RANGES: [&str; 17] = [
    "10.0.0.0/8",
    "10.1.0.0/16",
    "10.1.0.0/24",
    "10.1.1.0/24",
    "10.1.1.96/28",
    "10.1.1.100/32",
    "10.1.1.2/32",
    "10.1.0.1/32",
    "10.1.128.0/17",
    "10.2.0.0/15",
    "172.16.0.0/12",
    "172.31.1.1/32",
    "192.0.2.0/24",
    "2001:db8::/32",
    "2001:db8:7::/64",
    "2001:db8:7::/80",
    "2001:db8:7::1/128",
];
const DESTINATIONS: [&str; 15] = [
    "10.1.0.1",
    "10.1.0.9",
    "10.1.1.2",
    "10.1.1.100",
    "10.1.1.101",
    "10.1.1.200",
    "10.1.200.1",
    "10.2.1.2",
    "10.2.9.9",
    "172.31.1.1",
    "192.0.2.9",
    "2001:db8:7::1",
    "2001:db8:7::99",
    "2001:db8:7:0:1::9",
    "2001:db8:8::9",
];

/// Links, addresses, routes and rules of other programs, all around the cloud's ranges.
fn shape(server: &Server, dice: &mut Rng) {
    if dice.bool() {
        server.lease_public();
    }
    if dice.bool() {
        lease_private(server, "eth1");
    }
    for n in 0..dice.u8(1..4) {
        let link = format!("other{n}");
        add_link(server, &link, &[&format!("192.168.{n}.1/24"), &format!("fd00:{n}::1/64")]);
        let bridges = ["10.1.1.97/28", "10.1.77.1/16", "172.31.9.1/16", "2001:db8:7::5/64"];
        if let Some(net) = bridges.get(dice.usize(..10)) {
            server.net.add_address(&link, net);
        }
        for k in 0..dice.u8(..4) {
            let range = dice.choice(RANGES).unwrap();
            let all = if range.contains(':') { "::/0" } else { "0.0.0.0/0" };
            let (table, priority) = (10 + n * 4 + k, dice.choice([100, 40_000]).unwrap());
            let metric = dice.choice([1, 3000]).unwrap() + u32::from(table);
            let (destination, selected) = match dice.u8(..4) {
                0 => (range, all),
                1 => (all, range),
                _ => {
                    server.net.add_route(&format!("{range} dev {link} metric {metric}"));
                    continue;
                }
            };
            server.net.add_route(&format!("{destination} dev {link} table {table}"));
            server.net.add_rule(&format!("to {selected} table {table} priority {priority}"));
        }
    }
}

#[test]
fn whatever_left_by_another_programs_link_still_does_and_from_the_same_source() {
    let mut cloud = Hetzner::default().with_aliases(&["10.1.1.100", "10.1.1.101"]);
    cloud.networks.push(Network::new(2, "storage", &[]));
    for seed in 0..std::env::var("SEEDS").map_or(120, |count| count.parse().unwrap()) {
        on_server(&cloud, |server| {
            shape(server, &mut Rng::with_seed(seed));
            let ways = || DESTINATIONS.map(|ip| server.net.way_to(ip));
            let (before, host) = (ways(), server.net.state());
            let applied = server.agent("apply --only network");
            let context = format!("seed {seed} on {host:#?}\n{}{}", applied.out, applied.err);
            assert_eq!(applied.code, Some(0), "{context}");
            for ((ip, before), after) in DESTINATIONS.iter().zip(before).zip(ways()) {
                let was_others = before.as_ref().is_some_and(|(link, _)| link.starts_with("other"));
                assert!(
                    !was_others || after == before,
                    "{ip}: {before:?}, now {after:?}; {context}"
                );
            }
            assert!(server.net.has_address("eth0 203.0.113.7/32"), "{context}");
            assert_eq!(server.agent("plan --only network").ok(), "", "{context}");
        });
    }
}
