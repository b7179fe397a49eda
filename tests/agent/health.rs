//! A server that has all that its metadata lists, and yet does not work.

use crate::network::lease_private;
use crate::others_traffic::add_link;
use crate::support::*;

#[track_caller]
pub fn assert_fault(server: &Server, cause: &str) {
    let warnings = server.agent("apply").exits(0).err;
    assert!(
        warnings.lines().any(|line| line.starts_with("warning: ") && line.contains(cause)),
        "{warnings}"
    );
    let status = server.agent("status").exits(5).out;
    assert_has(&status, cause);
    assert_lacks(&status, "matches its metadata");
}

#[test]
fn a_clone_with_its_originals_gateway_or_source_has_no_way_out() {
    on_server(&Hetzner::default(), |server| {
        server.net.set_up("eth0", true);
        server.net.add_address("eth0", "198.51.100.77/24");
        server.net.add_route("0.0.0.0/0 via 198.51.100.1 dev eth0");
        assert_fault(server, "via 198.51.100.1, which is not this server's gateway");
    });
    on_server(&DigitalOcean::default(), |server| {
        server.net.set_up("eth0", true);
        server.net.add_address("eth0", "198.51.100.77/24");
        server.net.add_route("0.0.0.0/0 via 198.51.100.1 dev eth0");
        assert_fault(server, "from 198.51.100.77, which is not this server's address");
    });
}

#[test]
fn a_link_that_takes_the_private_subnet_is_named_whoever_came_first() {
    let takers: [fn(&Server); 2] = [
        |server| server.net.add_address("docker0", "10.1.0.254/20"),
        |server| {
            server.net.add_route("0.0.0.0/0 dev docker0 table 7");
            server.net.add_rule("to 0.0.0.0/0 table 7 priority 5");
        },
    ];
    for (take, agent_first) in takers.into_iter().flat_map(|take| [(take, true), (take, false)]) {
        on_server(&Hetzner::default(), |server| {
            if agent_first {
                server.agent("apply").ok();
            }
            add_link(server, "docker0", &[]);
            take(server);
            assert_fault(
                server,
                "10.1.1.0/24 can be reached over eth1: packets for it go to docker0",
            );
            assert!(!agent_first || server.net.has_address("eth1 10.1.1.2/32"));
        });
    }
}

#[test]
fn a_bridge_with_the_gateways_address_is_named() {
    on_server(&Hetzner::default(), |server| {
        lease_private(server, "eth1");
        add_link(server, "docker0", &["10.1.0.1/24"]);
        assert_fault(server, "docker0 has the address 10.1.0.1, which is the gateway of eth1");
    });
}

#[test]
fn ways_out_that_people_choose_are_no_fault() {
    for route in [
        "0.0.0.0/0 via 10.19.0.1 dev eth0",
        "0.0.0.0/0 via 10.114.0.9 dev eth1",
        "0.0.0.0/0 dev vpn",
    ] {
        on_server(&DigitalOcean::default(), |server| {
            server.agent("apply").ok();
            add_link(server, "vpn", &["192.168.9.2/24"]);
            server.net.add_route(route);
            assert_has(&server.agent("status").ok(), "matches its metadata");
        });
    }
}

fn assert_gets_past_a_vpn(cloud: &(impl Cloud + Sync), other: &(impl Cloud + Sync), gateway: &str) {
    for answers in [false, true] {
        on_server(cloud, |server| {
            server.agent("apply").ok();
            let own = server.agent("get public-ipv4").ok();
            server.add_gateway("eth0", &format!("{gateway}/32"), &format!("{own}/32"));
            server.serve_behind("eth0");

            let (far_end, foreign) = (namespace::OtherHost::new(), Service::default());
            server.net.add_veth("vpn", None, "far", Some(&far_end));
            server.net.set_up("vpn", true);
            server.net.add_address("vpn", "192.168.9.2/24");
            let far_net = far_end.run(Kernel::open);
            far_net.set_up("far", true);
            far_net.add_address("far", "192.168.9.1/24");
            if answers {
                far_net.add_address("far", "169.254.169.254/32");
                foreign.serve(other);
                foreign.listen(
                    far_end.run(|| std::net::TcpListener::bind("169.254.169.254:80").unwrap()),
                );
            }
            server.net.add_route("0.0.0.0/0 via 192.168.9.1 dev vpn table 9");
            server.net.add_rule("to 0.0.0.0/0 table 9 priority 9");

            assert_eq!(server.agent("get public-ipv4 --fresh --timeout 20s").ok(), own);
            assert_eq!(foreign.requests().is_empty(), !answers);
            assert_has(&server.agent("status --timeout 20s").out, "metadata service go to vpn");
        });
    }
}

#[test]
fn the_service_is_reached_past_a_vpn_that_is_silent_or_answers_for_another_machine() {
    let other = Hetzner { id: 1, ..Hetzner::default() };
    assert_gets_past_a_vpn(&Hetzner::default(), &other, "172.31.1.1");
    let mut droplet = DigitalOcean::default();
    droplet.0["droplet_id"] = 1.into();
    assert_gets_past_a_vpn(&DigitalOcean::default(), &droplet, "198.51.100.1");
    assert_gets_past_a_vpn(&UpCloud::default(), &other, "192.0.2.129");
}
