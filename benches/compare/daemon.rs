//! How quickly `watch` reacts, and what it costs.

use std::net::UdpSocket;
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::{cloud, median, shell};
use pretend_cloud::server::{read, write};
use pretend_cloud::{Daemon, Server};

/// With more repairs of one thing in a row, the agent would take it for a fight.
const REPEATS: usize = 15;
const PAUSE: Duration = Duration::from_millis(200);

pub fn measure(server: &Server) {
    let watch = server.watch();
    println!("\n## watch\n");
    println!("idle: {:.3}% of a core", cpu_percent(&watch, || sleep(Duration::from_secs(60))));
    print_reactions(server);
    let storm = |count: usize| {
        let pair = "address add 10.9.9.9/32 dev eth1\naddress del 10.9.9.9/32 dev eth1\n";
        write("/run/batch", pair.repeat(count / 2));
        shell(server, "ip -batch /run/batch").ok();
        sleep(Duration::from_secs(1));
        resident_megabytes(&watch)
    };
    println!("resident: {:.2} MB", resident_megabytes(&watch));
    let (early, late) = (storm(1000), storm(100_000));
    println!("after 1,000 events on its own NIC: {early:.2} MB; after 100,000 more: {late:.2} MB");

    let blocked: String =
        (0..1_000_000).map(|n| format!("0.0.0.0 ads-{n}.example.com\n")).collect();
    write("/etc/hosts", read("/etc/hosts") + &blocked);
    // The next polls read it.
    sleep(Duration::from_secs(12));
    let cpu = cpu_percent(&watch, || sleep(Duration::from_secs(30)));
    let memory = resident_megabytes(&watch);
    println!("with a million lines in /etc/hosts: {cpu:.3}% of a core, {memory:.2} MB");
}

pub fn print_reactions(server: &Server) {
    let drop_alias = || assert!(server.net.remove_address("eth1", "10.1.1.100/32"));
    let alias = median_of(&|| time(drop_alias, || can_bind("10.1.1.100")));
    let drop_route = || server.net.remove_route("10.2.0.0/16 dev eth2");
    let route = median_of(&|| time(drop_route, || server.source_toward("10.2.9.9") == "10.2.1.2"));
    // The kernel drops the routes along with this address, so the agent must list all routes again.
    let drop_primary = || assert!(server.net.remove_address("eth3", "10.3.1.2/32"));
    let primary =
        median_of(&|| time(drop_primary, || server.source_toward("10.3.9.9") == "10.3.1.2"));
    let plug = || {
        server.net.remove_link("eth3");
        let is_configured =
            || can_bind("10.3.1.100") && server.source_toward("10.3.9.9") == "10.3.1.2";
        time(|| server.plug("eth3", &cloud().networks[2].mac()), is_configured)
    };
    let plug = median_of(&plug);
    println!(
        "repair of an alias: {alias:.1} ms; a route: {route:.1} ms; a primary: {primary:.1} ms"
    );
    println!("hot-plug: {plug:.1} ms");
}

fn median_of(measure: &dyn Fn() -> f64) -> f64 {
    median((0..REPEATS).map(|_| measure()).collect())
}

/// Milliseconds from the start of `disturb` until all is well.
fn time(disturb: impl FnOnce(), is_well: impl Fn() -> bool) -> f64 {
    sleep(PAUSE);
    let start = Instant::now();
    disturb();
    while !is_well() {
        assert!(start.elapsed() < Duration::from_secs(30), "the agent did not react");
        sleep(Duration::from_micros(50));
    }
    start.elapsed().as_secs_f64() * 1e3
}

fn can_bind(ip: &str) -> bool {
    UdpSocket::bind((ip, 0)).is_ok()
}

pub fn cpu_percent(daemon: &Daemon, meanwhile: impl FnOnce()) -> f64 {
    let used = || Duration::from(ClockId::pid_cpu_clock_id(daemon.pid()).unwrap().now().unwrap());
    let (start, before) = (Instant::now(), used());
    meanwhile();
    (used() - before).div_duration_f64(start.elapsed()) * 100.0
}

pub fn resident_megabytes(daemon: &Daemon) -> f64 {
    let memory = read(&format!("/proc/{}/smaps_rollup", daemon.pid()));
    let kibibytes = memory.lines().find_map(|line| line.strip_prefix("Rss:")).unwrap();
    kibibytes.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0 / 1e6
}
