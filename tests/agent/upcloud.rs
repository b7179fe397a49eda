//! UpCloud's network and its traps.

use serde_json::{Value, json};

use crate::support::server::{read, write};
use crate::support::*;

fn nics(cloud: &mut UpCloud) -> &mut Vec<Value> {
    cloud.0["network"]["interfaces"].as_array_mut().unwrap()
}

#[test]
fn nics_in_any_order_get_their_own_addresses_and_only_public_ones_a_default_route() {
    let mut cloud = UpCloud::default();
    let private = UpCloud::address("172.16.0.4", "172.16.0.0/24", "172.16.0.1");
    nics(&mut cloud).push(UpCloud::nic(7, "private", vec![private]));
    nics(&mut cloud).reverse();
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        assert_eq!(
            server.net.state(),
            [
                "eth0 172.16.0.4/24",
                "eth1 2001:db8:c::cff:fe00:3/64",
                "eth2 10.6.3.9/22",
                "eth3 192.0.2.130/25",
                "0.0.0.0/0 via 192.0.2.129 dev eth3 src 192.0.2.130",
                "10.0.0.0/8 via 10.6.0.1 dev eth2 src 10.6.3.9",
                "::/0 via 2001:db8:c::1 dev eth1 src 2001:db8:c::cff:fe00:3",
            ]
        );
        assert_eq!(server.agent("get private-networks.utility.interface").ok(), "eth2");
    });
}

#[test]
fn a_floating_ip_comes_and_goes_and_is_never_the_main_address() {
    let (plain, mut floating) = (UpCloud::default(), UpCloud::default());
    let addresses = nics(&mut floating)[0]["ip_addresses"].as_array_mut().unwrap();
    addresses.insert(0, UpCloud::floating("192.0.2.200"));
    on_server(&floating, |server| {
        server.configure("[watch]\ninterval = '20ms'");
        server.net.set_up("eth0", true);
        server.net.lease_address("eth0", "192.0.2.130/25");
        let _watch = server.watch();
        assert!(server.net.has_address("eth0 192.0.2.200/32"));
        assert_eq!(server.agent("get public-ipv4").ok(), "192.0.2.130");
        assert_eq!(server.source_toward("198.51.100.1"), "192.0.2.130");

        server.service.serve(&plain);
        eventually("it has moved away", || !server.net.has_address("eth0 192.0.2.200/32"));
        assert!(server.net.has_address("eth0 192.0.2.130/25"));
    });
}

#[test]
fn a_leased_floating_ip_may_be_a_nics_only_address() {
    let mut cloud = UpCloud::default();
    nics(&mut cloud)[0]["ip_addresses"][0]["floating"] = json!(true);
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        assert_eq!(server.source_toward("198.51.100.1"), "192.0.2.130");
        assert_eq!(server.agent("get floating-ips").ok(), "192.0.2.130");
    });
}

#[test]
fn a_second_public_nic_answers_despite_strict_reverse_path_filtering() {
    let mut cloud = UpCloud::default();
    let second = UpCloud::address("203.0.113.9", "203.0.113.0/24", "203.0.113.1");
    nics(&mut cloud).push(UpCloud::nic(4, "public", vec![second]));
    on_server(&cloud, |server| {
        write("/proc/sys/net/ipv4/conf/all/rp_filter", "1");
        server.cloud_net.add_address("to-eth0", "192.0.2.129/25");
        server.cloud_net.add_address("to-eth3", "203.0.113.1/24");
        server.cloud_net.add_address("lo", "198.51.100.1/32");
        server.agent("apply").ok();
        assert_eq!(read("/proc/sys/net/ipv4/conf/eth3/rp_filter"), "2\n");

        let socket = std::net::UdpSocket::bind("203.0.113.9:7").unwrap();
        socket.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
        let client = server.cloud.run(|| std::net::UdpSocket::bind("198.51.100.1:0")).unwrap();
        client.send_to(b"hello", "203.0.113.9:7").unwrap();
        assert_eq!(socket.recv(&mut [0; 8]).unwrap(), 5);
    });
}

#[test]
fn the_documents_ipv6_address_joins_a_random_one() {
    on_server(&UpCloud::default(), |server| {
        server.net.lease_address("eth2", "2001:db8:c::1234/64");
        server.agent("apply").ok();
        assert!(server.net.has_address("eth2 2001:db8:c::cff:fe00:3/64"));
        assert!(server.net.has_address("eth2 2001:db8:c::1234/64"));
    });
}

#[test]
fn a_null_resolver_list_and_an_empty_gateway_mean_none() {
    let mut cloud = UpCloud::default();
    nics(&mut cloud)[1]["ip_addresses"][0]["gateway"] = json!("");
    on_server(&cloud, |server| {
        assert_eq!(server.agent("get dns").ok(), "192.0.2.9");
        server.agent("get private-networks.utility.gateway").exits(3);
    });
}

#[test]
fn a_service_that_is_switched_off_gets_its_remedy() {
    on_server(&UpCloud::default(), |server| {
        server.service.fail_with(Reply::Silence);
        assert_has(&server.agent("apply --timeout 300ms").exits(4).err, "switch it on");
        server.service.stop();
        assert_has(&server.agent("apply --timeout 300ms").exits(4).err, "switch it on");
        assert!(server.net.state().is_empty());
    });
}
