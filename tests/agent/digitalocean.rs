//! DigitalOcean's network and its traps.

use serde_json::json;

use crate::support::server::{KEYS, read};
use crate::support::*;

const ADDRESSES: [&str; 4] =
    ["eth0 198.51.100.20/24", "eth0 10.19.0.6/16", "eth1 10.114.0.5/20", "eth0 2001:db8:d0::a1/64"];

/// The service answers on the first NIC, and there is no DHCP.
fn wire(server: &Server, nic: &str) {
    server.cloud_net.add_address(&format!("to-{nic}"), "198.51.100.1/24");
    server.serve_behind(nic);
}

#[test]
fn bare_nics_get_their_addresses_and_one_default_route_for_each_family() {
    on_server(&DigitalOcean::default(), |server| {
        server.agent("apply").ok();
        assert_eq!(server.net.addresses(), ADDRESSES);
        assert_eq!(
            server.net.routes(),
            [
                "0.0.0.0/0 via 198.51.100.1 dev eth0 src 198.51.100.20",
                "169.254.169.254/32 via 198.51.100.1 dev eth0 src 198.51.100.20",
                "::/0 via 2001:db8:d0::1 dev eth0 src 2001:db8:d0::a1",
            ]
        );
        assert_eq!(server.agent("apply").ok(), "", "the unshortened IPv6 address is added again");
    });
}

#[test]
fn the_anchor_is_neither_public_nor_private_and_console_keys_are_not_installed() {
    on_server(&DigitalOcean::default(), |server| {
        server.agent("apply").ok();
        assert_eq!(server.agent("get public-ipv4").ok(), "198.51.100.20");
        assert_eq!(server.agent("get private-ipv4").ok(), "10.114.0.5");
        assert_lacks(&server.agent("facts").ok(), "10.19.0.6");
        assert_has(&read(KEYS), &ssh_key(1));
        assert_lacks(&read(KEYS), &ssh_key(99));
    });
}

#[test]
fn the_first_fetch_goes_over_a_temporary_address_on_the_nic_with_the_lowest_index() {
    on_server(&DigitalOcean::default(), |server| {
        wire(server, "eth0");
        server.net.rename("eth0", "zz0");
        server.agent("apply").ok();
        assert_eq!(server.net.addresses(), ADDRESSES.map(|address| address.replace("eth0", "zz0")));
    });
}

#[test]
fn the_temporary_address_goes_when_the_fetch_fails_or_the_agent_is_stopped() {
    use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
    let cloud = DigitalOcean::default();
    on_server(&cloud, |server| {
        wire(server, "eth0");
        server.service.fail_with(Reply::Silence);
        server.agent("apply --timeout 500ms").exits(4);
        assert!(server.net.addresses().is_empty());
        for (command, signal) in [("apply", SIGTERM), ("watch", SIGTERM), ("apply", SIGKILL)] {
            let mut agent = Daemon::start(&mut server.command(command));
            eventually("it has an address", || !server.net.addresses().is_empty());
            agent.signal(signal);
            agent.exit_code();
            assert!(signal == SIGKILL || server.net.addresses().is_empty(), "{command}");
        }
        server.service.serve(&cloud);
        server.agent("apply").ok();
        assert_eq!(server.net.addresses(), ADDRESSES);
    });
}

#[test]
fn the_service_stays_in_reach_when_a_bridge_claims_its_range() {
    on_server(&DigitalOcean::default(), |server| {
        wire(server, "eth0");
        server.agent("apply").ok();
        server.net.add_bridge("docker0", None);
        server.net.add_address("docker0", "169.254.0.1/16");
        server.net.set_up("docker0", true);
        assert_eq!(server.agent("get region --fresh").ok(), "fra1");
    });
}

#[test]
fn a_clone_that_boots_with_its_originals_address_takes_its_own() {
    on_server(&DigitalOcean::default(), |server| {
        wire(server, "eth0");
        server.net.set_up("eth0", true);
        server.net.add_address("eth0", "192.0.2.77/24");
        server.net.add_route("0.0.0.0/0 via 192.0.2.1 dev eth0");
        server.agent("apply").ok();
        assert!(server.net.has_address(ADDRESSES[0]));
        assert_eq!(server.agent("get region --fresh").ok(), "fra1");
    });
}

#[test]
fn a_dhcp_droplet_keeps_its_lease_and_gets_its_name() {
    let mut cloud = DigitalOcean::default();
    cloud.0["features"]["dhcp_enabled"] = json!(true);
    on_server(&cloud, |server| {
        server.net.set_up("eth0", true);
        server.net.lease_address("eth0", "198.51.100.20/24");
        server.net.add_route("0.0.0.0/0 via 198.51.100.1 dev eth0");
        let changes = server.agent("apply").ok();
        assert_lacks(&changes, "address  198.51.100.20");
        assert_lacks(&changes, "default via 198.51.100.1");
        assert_eq!(server.hostname(), "drop-1");
    });
}

#[test]
fn reserved_ipv4_is_only_a_fact_and_reserved_ipv6_comes_and_goes_on_lo() {
    let mut plain = DigitalOcean::default();
    plain.0["interfaces"]["public"][0]["ipv6"] = json!(null);
    let mut reserved = plain.clone();
    let active = |ip| json!({"active": true, "ip_address": ip});
    reserved.0["reserved_ip"] =
        json!({"ipv4": active("192.0.2.8"), "ipv6": active("2001:db8:f::8")});
    on_server(&plain, |server| {
        server.agent("apply").ok();
        let before = server.net.state();
        server.service.serve(&reserved);
        assert_eq!(
            server.agent("apply").ok(),
            "+ address  2001:db8:f::8/128 dev lo (floating)\n\
             + route    default dev eth0 src 2001:db8:f::8"
        );
        assert_eq!(server.agent("wait floating-ips").ok(), "192.0.2.8\n2001:db8:f::8");
        server.service.serve(&plain);
        server.agent("apply").ok();
        assert_eq!(server.net.state(), before);
    });
}

#[test]
fn a_private_droplet_gets_out_and_to_the_service_through_its_vpcs_gateway() {
    let mut cloud = DigitalOcean::default();
    cloud.0["interfaces"].as_object_mut().unwrap().remove("public");
    on_server(&cloud, |server| {
        server.cloud_net.add_address("to-eth0", "10.114.0.1/20");
        server.serve_behind("eth0");
        server.agent("apply").ok();
        let via = ["0.0.0.0/0", "169.254.169.254/32"]
            .map(|to| format!("{to} via 10.114.0.1 dev eth0 src 10.114.0.5"));
        assert_eq!(server.net.routes(), via);
        assert_eq!(server.agent_without_root("get private-ipv4 --fresh").ok(), "10.114.0.5");
    });
}

#[test]
fn an_answer_without_the_public_nic_does_not_cost_its_way_out() {
    let mut cloud = DigitalOcean::default();
    on_server(&cloud.clone(), |server| {
        server.agent("apply").ok();
        cloud.0["interfaces"]["public"] = json!([]);
        server.service.serve(&cloud);
        server.agent("apply").ok();
        assert_eq!(server.source_toward("192.0.2.1"), "198.51.100.20");
    });
}
