//! `agent ip claim` and `agent ip release` for a floating IP.

use serde_json::{Value, json};

use crate::bench::{Bench, on_server};
use pretend_cloud::Kernel;
use pretend_cloud::hetzner::{self, Ending, Project};
use pretend_cloud::http::{Effect, Fault, Response};

const CLAIM: &str = "ip claim 203.0.113.10";
const RELEASE: &str = "ip release 203.0.113.10";
const ON_NIC: &str = "eth0 203.0.113.10/32";

/// Server 3 holds the address.
fn with_holder(test: fn(&mut Bench, &Kernel)) {
    on_server(|bench, net| {
        bench.hetzner.api().add_server(3, json!({}), &[1]);
        bench.hetzner.api().add_floating_ip("203.0.113.10", Some(3));
        test(bench, net);
    });
}

fn holder(bench: &Bench) -> Value {
    bench.hetzner.api().floating_ips[0]["server"].clone()
}

#[test]
fn a_claim_waits_for_its_action_and_is_harmless_twice() {
    with_holder(|bench, net| {
        assert_eq!(bench.run(CLAIM).ok(), "claimed 203.0.113.10 from server 3\n");
        assert!(holder(bench) == 2 && net.has_address(ON_NIC));
        assert_eq!(bench.run("get floating-ips").ok(), "203.0.113.10\n");
        net.remove_address("eth0", "203.0.113.10/32");
        assert_eq!(bench.run(CLAIM).ok(), "203.0.113.10 is on this server already\n");
        assert!(net.has_address(ON_NIC));
        assert_eq!(bench.hetzner.requests("POST").len(), 1);

        assert_eq!(bench.run(RELEASE).ok(), "released 203.0.113.10\n");
        assert!(holder(bench).is_null() && !net.has_address(ON_NIC));
        assert_eq!(bench.run("get floating-ips").ok(), "");
    });
}

#[test]
fn releasing_what_another_server_has_taken_only_clears_the_nic() {
    with_holder(|bench, net| {
        bench.run(CLAIM).ok();
        bench.hetzner.api().floating_ips[0]["server"] = 3.into();
        assert_eq!(bench.run(RELEASE).ok(), "203.0.113.10 is not on this server\n");
        assert!(holder(bench) == 3 && !net.has_address(ON_NIC));
    });
}

#[test]
fn an_ipv6_range_on_a_later_page_moves_whole() {
    with_holder(|bench, net| {
        for n in 0..60 {
            bench.hetzner.api().add_floating_ip(&format!("2001:db8:f:{n}::/64"), None);
        }
        assert_eq!(bench.run("ip claim 2001:db8:f:59::/64").ok(), "claimed 2001:db8:f:59::1\n");
        assert_eq!(bench.hetzner.api().floating_ips[60]["server"], 2);
        assert!(net.has_address("eth0 2001:db8:f:59::1/128"));
        bench.run("ip claim 2001:db8:f:59::80").warns("keeps only 2001:db8:f:59::1").ok();
    });
}

#[test]
fn an_action_that_fails_or_never_ends_puts_nothing_on_the_nic() {
    with_holder(|bench, net| {
        bench.hetzner.api().endings = [Ending::Error, Ending::Never].into();
        bench.run(CLAIM).fails(1, &["assign_floating_ip", "action_failed: Action failed"]);
        bench.run(&format!("{CLAIM} --timeout 4s")).fails(1, &["action 2", "still running"]);
        assert!(bench.hetzner.requests("/actions/2").len() <= 6, "the polls back off");
        assert!(holder(bench) == 3 && !net.has_address(ON_NIC));
    });
}

#[test]
fn already_assigned_is_read_again_to_see_to_whom() {
    with_holder(|bench, net| {
        let taken = Effect::Reply(hetzner::error(422, "floating_ip_assigned", "already assigned"));
        let meanwhile = |api: &mut Project| api.floating_ips[0]["server"] = 2.into();
        bench.hetzner.inject(Fault { meanwhile, ..Fault::once("POST", taken) });
        bench.run(CLAIM).ok();
        assert!(net.has_address(ON_NIC));
        assert_eq!(bench.hetzner.requests("POST").len(), 1);
    });
}

#[test]
fn an_api_that_will_not_move_it_in_one_step_gets_two() {
    with_holder(|bench, net| {
        bench.hetzner.api().refuses_direct_moves = true;
        bench.hetzner.api().endings = [Ending::AtOnce, Ending::Error].into();
        bench.run(CLAIM).fails(1, &["action_failed", "put back on server 3"]);
        assert!(holder(bench) == 3 && !net.has_address(ON_NIC));
        bench.run(CLAIM).ok();
        assert!(holder(bench) == 2 && net.has_address(ON_NIC));
    });
}

#[test]
fn a_claim_outlasts_a_lock_a_rate_limit_and_a_bad_gateway() {
    with_holder(|bench, net| {
        for (request, response) in [
            ("POST", hetzner::error(423, "locked", "an action is running")),
            ("POST", hetzner::error(429, "rate_limit_exceeded", "limit reached")),
            ("GET /v1/actions", Response::text(502, "<html>")),
        ] {
            bench.hetzner.inject(Fault::once(request, Effect::Reply(response)));
        }
        bench.run(CLAIM).ok();
        assert!(holder(bench) == 2 && net.has_address(ON_NIC) && !bench.hetzner.has_faults_left());
    });
}

#[test]
fn a_user_who_could_not_change_the_nic_moves_nothing() {
    with_holder(|bench, _| {
        bench.run_without_root(CLAIM).fails(1, &["`agent ip` needs root"]);
        assert!(bench.hetzner.requests("").is_empty());
    });
}

#[test]
fn an_address_that_is_routed_to_a_guest_stays_the_guests_and_the_claim_says_so() {
    with_holder(|bench, net| {
        net.add_veth("vguest", None, "inside", None);
        for link in ["vguest", "inside"] {
            net.set_up(link, true);
        }
        net.add_route("203.0.113.10/32 dev vguest");
        bench.run(CLAIM).warns("vguest").ok();
        assert!(holder(bench) == 2 && !net.has_address(ON_NIC));
    });
}
