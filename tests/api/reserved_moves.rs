//! `agent ip` on DigitalOcean.

use std::time::Duration;

use pretend_cloud::hetzner::Ending;
use pretend_cloud::http::Effect;

use crate::moves_everywhere::{give_back, kill_a_claim, steps_of_a_claim};
use crate::stage::{On, Stage};

const IPV4: &str = "203.0.113.10";
const IPV6: &str = "2001:db8:f::10";
const CLAIM: &str = "ip claim 203.0.113.10";
const CLAIM_IPV6: &str = "ip claim 2001:db8:f::10";
const ON_LO: &str = "lo 2001:db8:f::10/128";

/// Droplet 3 holds the address.
fn with_holder(ip: &'static str, test: impl FnOnce(&mut Stage) + Send) {
    On::DigitalOcean.play(|stage| {
        stage.add_server(3, &[]);
        stage.put(ip, 3);
        test(stage);
    });
}

fn holder(stage: &Stage) -> Option<u64> {
    stage.bench.digitalocean.api().reserved[0].droplet
}

#[test]
fn ipv6_goes_on_loopback_with_a_way_out_before_the_metadata_shows_it() {
    with_holder(IPV6, |stage| {
        let (bench, net) = (&stage.bench, stage.net);
        let mut api = bench.digitalocean.api();
        api.droplets[0].0["interfaces"]["public"][0].as_object_mut().unwrap().remove("ipv6");
        drop(api);
        bench.run("apply").ok();
        let has_default = || net.routes().iter().any(|route| route.starts_with("::/0 dev eth0"));
        bench.metadata.lag();
        assert_eq!(
            bench.run("ip claim 2001:DB8:f:0::10/128").ok(),
            format!("claimed {IPV6} from server 3\n")
        );
        assert!(net.has_address(ON_LO) && has_default(), "{:?}", net.state());
        bench.metadata.catch_up();
        bench.run("plan --check").ok();

        bench.metadata.lag();
        bench.run(&format!("ip release {IPV6}")).ok();
        assert!(holder(stage).is_none() && !net.has_address(ON_LO) && !has_default());
    });
}

#[test]
fn ipv6_that_will_not_move_in_one_step_takes_two_and_is_put_back_on_failure() {
    with_holder(IPV6, |stage| {
        let api = || stage.bench.digitalocean.api();
        api().refuses_direct_ipv6_moves = true;
        api().endings = [Ending::AtOnce, Ending::Error].into();
        stage.bench.run(CLAIM_IPV6).fails(1, &["failed", "put back on server 3"]);
        assert!(holder(stage) == Some(3) && !stage.net.has_address(ON_LO));
        stage.bench.run(CLAIM_IPV6).ok();
        assert!(holder(stage) == Some(2) && stage.net.has_address(ON_LO));
    });
}

#[test]
fn two_steps_outlast_a_kill_or_a_lost_reply_at_any_request() {
    with_holder(IPV6, |stage| {
        stage.bench.digitalocean.api().refuses_direct_ipv6_moves = true;
        for skip in 0..steps_of_a_claim(stage, IPV6) {
            for is_killed in [true, false] {
                match is_killed {
                    true => kill_a_claim(stage, IPV6, skip, true),
                    false => stage.disturb("", skip, true, Effect::Disconnect),
                }
                stage.bench.run(CLAIM_IPV6).ok();
                assert!(holder(stage) == Some(2) && stage.net.has_address(ON_LO), "{skip}");
                give_back(stage, IPV6);
            }
        }
    });
}

#[test]
fn the_action_of_a_killed_claim_is_waited_for() {
    for ip in [IPV4, IPV6] {
        with_holder(ip, move |stage| {
            stage.bench.digitalocean.api().action_time = Duration::from_secs(2);
            kill_a_claim(stage, ip, 1, true);
            stage.bench.run(&format!("ip claim {ip}")).ok();
            assert_eq!(holder(stage), Some(2));
            // IPv4 shows its lock, and IPv6 only refuses.
            assert!(ip == IPV6 || stage.changes_sent() == 1);
        });
    }
}

#[test]
fn an_action_that_fails_or_never_ends_is_told() {
    with_holder(IPV4, |stage| {
        stage.bench.digitalocean.api().endings = [Ending::Error, Ending::Never].into();
        stage.bench.run(CLAIM).fails(1, &["action 1 on 203.0.113.10: failed"]);
        let run = stage.bench.run(&format!("{CLAIM} --timeout 6s"));
        run.fails(1, &["action 2", "still running"]);
        assert_eq!(run.stderr.matches("waiting for the cloud to move 203.0.113.10").count(), 1);
        stage.bench.run(&format!("{CLAIM} --timeout 3s")).fails(1, &["raise --timeout"]);
        assert_eq!((holder(stage), stage.changes_sent()), (Some(3), 2));
        assert_eq!(stage.bench.run("get floating-ips").ok(), "");
    });
}

#[test]
fn without_a_sight_of_the_action_the_address_tells() {
    with_holder(IPV4, |stage| {
        stage.bench.digitalocean.api().action_time = Duration::from_millis(600);
        stage.bench.digitalocean.api().hides_actions = true;
        stage.bench.run(CLAIM).ok();
        assert_eq!((holder(stage), stage.changes_sent()), (Some(2), 1));
    });
}

#[test]
fn a_droplet_that_has_another_address_is_told_which_and_nothing_moves() {
    for (ip, own) in [(IPV4, "203.0.113.11"), (IPV6, "2001:db8:f::11")] {
        with_holder(ip, move |stage| {
            stage.bench.digitalocean.api().reserve(own, Some(2));
            stage
                .bench
                .run(&format!("ip claim {ip}"))
                .fails(1, &[&format!("agent ip release {own}")]);
            assert_eq!((holder(stage), stage.changes_sent()), (Some(3), 1));
        });
    }
}

#[test]
fn another_region_or_a_missing_scope_is_named_and_nothing_moves() {
    with_holder(IPV4, |stage| {
        let (bench, api) = (&stage.bench, || stage.bench.digitalocean.api());
        for ip in ["203.0.113.12", "2001:db8:f::12"] {
            api().reserve(ip, None).region = "nyc3".into();
            bench.run(&format!("ip claim {ip}")).fails(1, &["region nyc3", "is in fra1"]);
        }
        assert_eq!(stage.changes_sent(), 0);
        for scope in ["reserved_ip:read", "reserved_ip:update"] {
            api().withheld_scopes = vec![scope];
            bench
                .run(CLAIM)
                .fails(1, &["403 forbidden", "DIGITALOCEAN_TOKEN needs the scope", scope]);
        }
        assert_eq!(holder(stage), Some(3));

        api().reserved[0].droplet = Some(2);
        api().withheld_scopes = vec!["droplet:read"];
        bench.run("ip release 203.0.113.10").fails(1, &["scope droplet:read"]);
    });
}
