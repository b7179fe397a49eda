//! What `agent ip` promises on every cloud.

use pretend_cloud::eventually;
use pretend_cloud::http::{Effect, Response};

use crate::bench::Run;
use crate::on_every_cloud;
use crate::stage::{On, Stage};

const IP: &str = "203.0.113.10";
const CLAIM: &str = "ip claim 203.0.113.10";
const RELEASE: &str = "ip release 203.0.113.10";

on_every_cloud!(
    the_words_are_the_same_and_twice_is_harmless,
    a_release_never_takes_it_from_another_server,
    a_release_that_had_to_wait_looks_again,
    metadata_that_lags_undoes_neither_a_claim_nor_a_release,
    a_claim_that_is_killed_at_any_request_is_completed_by_the_next,
    a_reply_that_is_lost_is_settled_by_reading,
    a_wrong_address_is_named_and_nothing_moves,
);

fn with_holder(stage: &Stage) {
    stage.add_server(3, &[]);
    stage.put(IP, 3);
}

/// As the facts and the NIC show it. DigitalOcean translates the address, so there it is on none.
#[track_caller]
fn assert_held(stage: &Stage, is_held: bool) {
    let listed = if is_held { format!("{IP}\n") } else { String::new() };
    assert_eq!(stage.bench.run("get floating-ips").ok(), listed);
    let is_bound = stage.net.has_address(&format!("eth0 {IP}/32"));
    assert_eq!(is_bound, is_held && stage.on != On::DigitalOcean);
}

fn the_words_are_the_same_and_twice_is_harmless(stage: &mut Stage) {
    with_holder(stage);
    let bench = &stage.bench;
    assert_eq!(bench.run(CLAIM).ok(), format!("claimed {IP} from server {}\n", stage.id(3)));
    let again = bench.run(CLAIM);
    assert_eq!(again.ok(), format!("{IP} is on this server already\n"));
    assert!(!again.stderr.contains("warning"), "{}", again.stderr);
    assert_eq!((stage.holder(), stage.changes_sent()), (Some(stage.id(2)), 1));
    assert_held(stage, true);

    assert_eq!(bench.run(RELEASE).ok(), format!("released {IP}\n"));
    assert_eq!(bench.run(RELEASE).ok(), format!("{IP} is not on this server\n"));
    assert_eq!((stage.holder(), stage.changes_sent()), (None, 2));
    assert_held(stage, false);
    assert_eq!(bench.run(CLAIM).ok(), format!("claimed {IP}\n"));
    assert!(!stage.requests().iter().any(|line| line.starts_with("DELETE")));
}

fn a_release_never_takes_it_from_another_server(stage: &mut Stage) {
    with_holder(stage);
    stage.bench.run(CLAIM).ok();
    stage.bench.metadata.lag();
    stage.put(IP, 3);
    assert_eq!(stage.bench.run(RELEASE).ok(), format!("{IP} is not on this server\n"));
    assert_eq!((stage.holder(), stage.changes_sent()), (Some(stage.id(3)), 1));
    assert_held(stage, false);
}

fn a_release_that_had_to_wait_looks_again(stage: &mut Stage) {
    with_holder(stage);
    for status in [429, 502] {
        stage.put(IP, 2);
        let sent = stage.changes_sent();
        let (gate, refusal) = Effect::gated(Response::text(status, "").with("retry-after", 1));
        stage.disturb(if stage.on == On::UpCloud { "PATCH" } else { "POST" }, 0, false, refusal);
        let child = stage.bench.command(&["ip", "release", IP]).spawn().unwrap();
        eventually("the release is sent", || !stage.has_faults_left());
        stage.put(IP, 3);
        gate.wait();
        Run::checked(child.wait_with_output().unwrap()).ok();
        assert_eq!((stage.holder(), stage.changes_sent()), (Some(stage.id(3)), sent + 1));
    }
}

fn metadata_that_lags_undoes_neither_a_claim_nor_a_release(stage: &mut Stage) {
    with_holder(stage);
    let bench = &stage.bench;
    for (command, is_held) in [(CLAIM, true), (RELEASE, false)] {
        bench.metadata.lag();
        bench.run(command).ok();
        bench.run("apply").ok();
        assert_held(stage, is_held);
        assert_eq!(bench.run("get floating-ips --fresh").ok().contains(IP), is_held);
        bench.run("plan --check").ok();
        bench.metadata.catch_up();
        bench.run("apply").ok();
        assert_held(stage, is_held);
    }
    // Once the metadata has agreed, a move by another server is followed at once.
    bench.run(CLAIM).ok();
    bench.run("apply").ok();
    stage.put(IP, 3);
    bench.apply_with_api();
    assert_held(stage, false);
}

/// How many requests an undisturbed claim makes. The address is back on server 3 afterwards.
pub fn steps_of_a_claim(stage: &Stage, ip: &str) -> usize {
    let before = stage.requests().len();
    stage.bench.run(&format!("ip claim {ip}")).ok();
    let steps = stage.requests().len() - before;
    assert!(steps >= 2);
    give_back(stage, ip);
    steps
}

pub fn give_back(stage: &Stage, ip: &str) {
    stage.put(ip, 3);
    stage.bench.run(&format!("ip release {ip}")).ok();
}

pub fn kill_a_claim(stage: &Stage, ip: &str, skip: usize, is_carried_out: bool) {
    stage.disturb("", skip, is_carried_out, Effect::Hang);
    let mut child = stage.bench.command(&["ip", "claim", ip]).spawn().unwrap();
    eventually("the request hangs", || !stage.has_faults_left());
    child.kill().unwrap();
    assert_eq!(Run::checked(child.wait_with_output().unwrap()).code, None);
}

fn a_claim_that_is_killed_at_any_request_is_completed_by_the_next(stage: &mut Stage) {
    with_holder(stage);
    stage.bench.upcloud.api().reads_per_move = 1;
    for (skip, is_carried_out) in
        (0..steps_of_a_claim(stage, IP)).flat_map(|n| [(n, false), (n, true)])
    {
        kill_a_claim(stage, IP, skip, is_carried_out);
        stage.bench.run(CLAIM).ok();
        assert_eq!(stage.holder(), Some(stage.id(2)), "request {skip}");
        assert_held(stage, true);
        give_back(stage, IP);
    }
}

fn a_reply_that_is_lost_is_settled_by_reading(stage: &mut Stage) {
    with_holder(stage);
    for skip in 0..steps_of_a_claim(stage, IP) {
        stage.disturb("", skip, true, Effect::Disconnect);
        stage.bench.run(CLAIM).ok();
        assert!(!stage.has_faults_left());
        assert_eq!(stage.holder(), Some(stage.id(2)), "request {skip}");
        assert_held(stage, true);
        give_back(stage, IP);
    }
}

fn a_wrong_address_is_named_and_nothing_moves(stage: &mut Stage) {
    with_holder(stage);
    let bench = &stage.bench;
    for verb in ["claim", "release"] {
        bench
            .run(&format!("ip {verb} 203.0.113.99"))
            .fails(1, &["203.0.113.99 is n", "check the address"]);
        bench.run(&format!("ip {verb} 10.1.0.2")).fails(2, &["main address of this server"]);
        if stage.on != On::Hetzner {
            bench.run(&format!("ip {verb} 10.1.0.100")).fails(1, &["has no alias IPs"]);
        }
    }
    assert_eq!((stage.holder(), stage.changes_sent()), (Some(stage.id(3)), 0));
}
