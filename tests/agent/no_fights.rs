//! `watch` beside an admin and a network manager. The system tests do the same with real ifupdown.

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use nix::sys::signal::Signal;

use crate::network::{ALIAS, PRIVATE_ROUTE, lease_private};
use crate::support::server::write;
use crate::support::*;
use crate::watch::NO_POLL;

/// Returns once the daemon has acted on all that happened before.
fn await_turn(server: &Server) {
    for _ in 0..2 {
        server.net.remove_address("eth0", "2001:db8:7::1/64");
        eventually("it has had a turn", || server.net.has_address("eth0 2001:db8:7::1/64"));
    }
}

#[test]
fn a_link_that_someone_set_down_stays_down_until_someone_asks_for_more() {
    let remedies: [fn(&Server, &Daemon); 3] = [
        |server, _| server.net.set_up("eth1", true),
        |server, _| drop(server.agent("apply").ok()),
        |_, watch| watch.signal(Signal::SIGHUP),
    ];
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        let mut watch = server.watch();
        let whole = server.net.state();
        for remedy in remedies {
            server.net.set_up("eth1", false);
            await_turn(server);
            drop(watch);
            watch = server.watch();
            assert!(!server.net.link("eth1").up);
            assert_has(&server.agent("status").exits(5).out, "is down because someone set it down");
            remedy(server, &watch);
            eventually("it is whole", || server.net.state() == whole);
        }
    });
}

#[test]
fn what_another_program_put_there_is_first_its_to_put_back_and_the_agents_own_is_back_at_once() {
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        lease_private(server, "eth1");
        let _watch = server.watch();
        server.net.remove_address("eth1", "10.1.1.2/32");
        server.net.remove_address("eth1", "10.1.1.100/32");
        eventually("the alias is back", || server.net.has_address(ALIAS));
        assert!(!server.net.has_address("eth1 10.1.1.2/32"));
        eventually("it steps in", || server.net.has_address("eth1 10.1.1.2/32"));
        eventually("peers are reached from it", || server.source_toward("10.1.9.9") == "10.1.1.2");
    });
}

#[test]
fn a_link_is_left_alone_while_ifupdown_is_at_work_on_it() {
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        let _watch = server.watch();
        write("/run/network/ifstate.eth1", "");
        let state = std::fs::File::options().write(true).open("/run/network/ifstate.eth1").unwrap();
        let l_type = libc::F_WRLCK as _;
        let lock = libc::flock { l_type, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
        fcntl(&state, FcntlArg::F_SETLK(&lock)).unwrap();
        server.net.remove_address("eth1", "10.1.1.2/32");
        await_turn(server);
        assert!(!server.net.has_address("eth1 10.1.1.2/32"));
        drop(state);
        eventually("it is repaired", || server.net.has_route(PRIVATE_ROUTE));
    });
}

#[test]
fn the_agents_own_things_come_off_a_nic_that_gets_a_master() {
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        let _watch = server.watch();
        server.net.add_bridge("br0", Some("02:00:00:00:00:b0"));
        server.net.enslave("eth1", "br0");
        eventually("the port is bare", || !server.net.state().concat().contains("eth1"));
        assert_has(&server.agent("status").exits(5).out, "no interface has its address 10.1.1.2");
        server.net.add_address("br0", "10.1.1.2/32");
        eventually("all is well", || server.agent("status").code == Some(0));
    });
}

#[test]
fn a_dhcp_clients_link_local_fallback_does_not_hide_the_metadata_service() {
    let to_service = |server: &Server| server.net.way_to("169.254.169.254").unwrap();
    let public = ("eth0".to_owned(), "203.0.113.7".to_owned());
    for nic in ["eth0", "eth1"] {
        on_server(&Hetzner::default(), |server| {
            server.configure(NO_POLL);
            server.lease_public();
            let _watch = server.watch();
            assert_lacks(&server.net.routes().join("\n"), "169.254");

            server.net.add_address(nic, "169.254.4.136/16");
            eventually("the service has its way back", || to_service(server) == public);
            assert!(server.net.has_address(&format!("{nic} 169.254.4.136/16")));
            server.agent("status").ok();
        });
    }
}

#[test]
fn status_knows_a_dhcp_client_that_gets_no_lease() {
    on_server(&Hetzner::default(), |server| {
        server.agent("apply").ok();
        server.net.add_address("eth0", "169.254.4.136/16");
        server.net.add_route("0.0.0.0/0 dev eth0 src 169.254.4.136 metric 100");
        server.agent("apply").ok();
        assert_has(&server.agent("status").exits(5).out, "takes while it gets no lease");
    });
}
