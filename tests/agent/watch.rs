//! The daemon, and what `status` says about it.

use nix::sys::signal::Signal;

use crate::network::{ALIAS, PRIVATE_ROUTE};
use crate::support::server::{Supervisor, files_below, read};
use crate::support::*;

pub const QUICK_POLL: &str = "[watch]\ninterval = '20ms'\n";
/// Whatever happens under this setting was not done by a poll.
pub const NO_POLL: &str = "[watch]\ninterval = '1h'\n";

pub fn await_polls(server: &Server, count: usize) {
    let target = server.service.requests().len() + 2 * count;
    eventually("it has polled", || server.service.requests().len() >= target);
}

fn assert_repairs_every_drift(server: &Server) {
    let whole = server.net.state();
    let drifts: [&dyn Fn(); 6] = [
        &|| assert!(server.net.remove_address("eth1", "10.1.1.100/32")),
        &|| assert!(server.net.remove_address("eth0", "203.0.113.7/32")),
        &|| assert!(server.net.remove_address("eth0", "2001:db8:7::1/64")),
        &|| server.net.remove_route(PRIVATE_ROUTE),
        &|| server.net.remove_route("0.0.0.0/0 dev eth0"),
        &|| [false, true].into_iter().for_each(|up| server.net.set_up("eth1", up)),
    ];
    for (n, drift) in drifts.iter().enumerate() {
        drift();
        eventually(&format!("drift {n} is repaired"), || server.net.state() == whole);
    }
    server.net.set_mtu("eth1", 1500);
    eventually("the MTU is repaired", || server.net.link("eth1").mtu == 1450);
}

#[test]
fn drift_is_repaired_without_asking_the_service() {
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        let _watch = server.watch();
        assert!(server.net.has_address(ALIAS), "it was ready before it had applied");
        assert_repairs_every_drift(server);
        assert_eq!(server.service.requests().len(), 2);
    });
}

#[test]
fn drift_is_repaired_while_a_fetch_and_a_hook_hang() {
    on_server(&Hetzner::default(), |server| {
        server.configure(QUICK_POLL);
        crate::hooks::install(
            "hang",
            "echo >/run/hanging; while [ -e /proc/$PPID ]; do sleep 1; done",
        );
        let _watch = server.watch();
        server.service.fail_with(Reply::Silence);
        eventually("the hook hangs", || read("/run/hanging") == "\n");
        assert_repairs_every_drift(server);
    });
}

#[test]
fn its_default_route_comes_when_another_programs_vanishes_with_its_link() {
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        server.plug("vpn0", "02:00:00:00:00:09");
        server.net.set_up("vpn0", true);
        server.net.add_route("0.0.0.0/0 dev vpn0");
        let _watch = server.watch();
        let own = "0.0.0.0/0 via 172.31.1.1 dev eth0 src 203.0.113.7";
        assert!(!server.net.has_route(own));
        server.net.set_up("vpn0", false);
        eventually("the public NIC has the default route", || server.net.has_route(own));
    });
}

#[test]
fn any_burst_of_drift_is_repaired() {
    let cloud = Hetzner::default().with_aliases(&["10.1.1.100", "10.1.1.101"]);
    for seed in 0..20 {
        on_server(&cloud, |server| {
            let mut dice = fastrand::Rng::with_seed(seed);
            server.configure(NO_POLL);
            let watch = server.watch();
            let whole = server.net.state();
            for _ in 0..4 {
                watch.signal(if dice.bool() { Signal::SIGSTOP } else { Signal::SIGCONT });
                for _ in 0..dice.u8(1..5) {
                    let net = format!("10.1.1.{}/32", dice.choice([2, 100, 101]).unwrap());
                    match dice.u8(..5) {
                        0 => [false, true].into_iter().for_each(|up| server.net.set_up("eth1", up)),
                        1 => server.net.add_address("eth1", &net),
                        _ => _ = server.net.remove_address("eth1", &net),
                    }
                }
                watch.signal(Signal::SIGCONT);
                eventually(&format!("seed {seed} is repaired"), || server.net.state() == whole);
            }
        });
    }
}

#[test]
fn follows_the_metadata() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.configure(QUICK_POLL);
        let _watch = server.watch();
        let changed = Hetzner { hostname: "web-2".into(), ..cloud.with_aliases(&["10.1.1.101"]) };
        server.service.serve(&changed);
        eventually("the facts follow", || server.agent("get alias-ips").ok() == "10.1.1.101");
        assert!(server.net.has_address("eth1 10.1.1.101/32") && !server.net.has_address(ALIAS));
        eventually("the name follows", || server.hostname() == "web-2");
    });
}

#[test]
fn hot_plug_works_in_either_order_and_through_a_rename() {
    let (before, mut after) = (Hetzner::default(), Hetzner::default());
    after.networks.push(Network::new(2, "storage", &["10.2.1.100"]));
    for metadata_first in [true, false] {
        on_server(if metadata_first { &before } else { &after }, |server| {
            server.service.serve(&before);
            server.configure(QUICK_POLL);
            let watch = server.watch();
            server.service.serve(&after);
            if metadata_first {
                watch.await_log("no interface has MAC");
                server.service.fail_with(Reply::Silence);
                server.plug("eth2", &after.networks[1].mac());
            }
            eventually("it is configured", || server.net.has_address("eth2 10.2.1.100/32"));

            watch.signal(Signal::SIGSTOP);
            server.net.set_up("eth2", false);
            server.net.rename("eth2", "enp8s0");
            watch.signal(Signal::SIGCONT);
            let route = "10.2.0.0/16 via 10.2.0.1 dev enp8s0 src 10.2.1.2";
            eventually("it is configured again", || server.net.has_route(route));
            let name = || server.agent("get private-networks.storage.interface").out;
            eventually("the facts have its name", || name() == "enp8s0\n");
        });
    }
}

#[test]
fn a_plugged_nic_brings_a_fetch_before_the_next_poll() {
    let mut cloud = Hetzner::default();
    on_server(&cloud.clone(), |server| {
        server.configure(NO_POLL);
        let _watch = server.watch();
        cloud.networks.push(Network::new(2, "storage", &[]));
        server.service.serve(&cloud);
        server.plug("eth2", &cloud.networks[1].mac());
        eventually("it is configured", || server.net.has_address("eth2 10.2.1.2/32"));
    });
}

#[test]
fn idling_and_a_change_of_order_are_silent_and_write_nothing() {
    let mut cloud = Hetzner::default().with_aliases(&["10.1.1.100", "10.1.1.101"]);
    cloud.networks.push(Network::new(2, "storage", &[]));
    cloud.keys.push(ssh_key(2));
    on_server(&cloud.clone(), |server| {
        server.configure(&format!("{QUICK_POLL}[ssh]\nmode = 'sync'"));
        crate::hooks::install("count", "echo run >>/var/lib/hook-runs");
        let watch = server.watch();
        eventually("the hook has run", || read("/var/lib/hook-runs") == "run\n");
        await_polls(server, 3);
        let traces = || {
            let files = files_below(&["/etc", "/var/lib"]).into_keys();
            let times = files.map(|path| std::fs::metadata(path).unwrap().modified().unwrap());
            (watch.log(), Vec::from_iter(times))
        };
        let before = traces();
        cloud.networks[0].aliases.reverse();
        cloud.networks.reverse();
        cloud.keys.reverse();
        server.service.serve(&cloud);
        await_polls(server, 5);
        assert_eq!(traces(), before);
    });
}

#[test]
fn an_outage_removes_nothing_even_across_a_restart_and_is_logged_once() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.configure(QUICK_POLL);
        let watch = server.watch();
        let whole = server.net.state();
        server.service.fail_with(Reply::Status(503, vec![]));
        await_polls(server, 2);
        assert_eq!(watch.log().matches("HTTP 503").count(), 1);
        assert_eq!(server.net.state(), whole);

        drop(watch);
        server.net.remove_address("eth1", "10.1.1.100/32");
        let watch = server.watch();
        assert_eq!(server.net.state(), whole);
        watch.await_log("HTTP 503");
        server.service.serve(&cloud);
        watch.await_log("answers again");
    });
}

#[test]
fn hup_reloads_and_fetches_and_bad_settings_change_nothing() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.configure(&format!("{NO_POLL}[network]\naliases = false"));
        let mut watch = server.watch();
        server.configure("[netwrok]");
        watch.signal(Signal::SIGHUP);
        watch.await_log("keeping the old settings");
        assert!(watch.is_running() && !server.net.has_address(ALIAS));

        server.configure(NO_POLL);
        server.service.serve(&cloud.with_aliases(&["10.1.1.101"]));
        watch.signal(Signal::SIGHUP);
        eventually("it has fetched", || server.net.has_address("eth1 10.1.1.101/32"));
    });
}

#[test]
fn a_slip_in_the_settings_fails_a_restart_but_not_a_boot() {
    on_server(&Hetzner::default(), |server| {
        server.configure("[netwrok]");
        server.agent("watch").exits(2);
        server.configure("[network]\naliases = false");
        drop(server.watch());
        let whole = server.net.state();
        server.configure("[netwrok]");
        server.agent("watch").exits(2);

        server.net.remove_address("eth0", "203.0.113.7/32");
        std::fs::remove_dir_all("/run/metadata-agent").unwrap();
        server.watch().await_log("using the last good settings: /etc/metadata-agent/config.toml:1");
        assert_eq!(server.net.state(), whole);
    });
}

#[test]
fn stopping_changes_nothing_and_status_says_that_it_stopped() {
    on_server(&Hetzner::default(), |server| {
        let mut watch = server.watch();
        let whole = server.net.state();
        assert_eq!(server.agent("status --format json").json()["watch_pid"], watch.pid().as_raw());
        assert_has(&server.agent("revert").exits(1).err, "systemctl stop");
        watch.signal(Signal::SIGTERM);
        assert_eq!(watch.exit_code(), Some(0));
        assert_eq!(server.net.state(), whole);
        assert_has(&server.agent("status").ok(), "run `systemctl start metadata-agent`");
    });
}

#[test]
fn status_names_a_missing_nic_and_a_missing_address() {
    on_server(&Hetzner::default(), |server| {
        server.agent("apply").ok();
        server.net.remove_address("eth1", "10.1.1.100/32");
        assert_has(&server.agent("status").exits(5).out, "missing  10.1.1.100/32 (alias)");
        server.net.remove_link("eth1");
        assert_has(&server.agent("status").exits(5).out, "detach and attach the network again");
        server.service.fail_with(Reply::Status(404, vec![]));
        assert_has(&server.agent("status").exits(4).out, "ok       203.0.113.7/32");
    });
}

#[test]
fn backs_off_from_a_fight_and_says_so_once() {
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        let watch = server.watch();
        eventually("it notices the fight", || {
            server.net.remove_address("eth1", "10.1.1.100/32");
            watch.log().contains("fighting")
        });
        for _ in 0..2 {
            eventually("it tries again", || server.net.remove_address("eth1", "10.1.1.100/32"));
        }
        assert_eq!(watch.log().matches("fighting").count(), 1);
        assert_has(&server.agent("status").out, "fighting with another program over eth1");
        server.net.remove_route(PRIVATE_ROUTE);
        eventually("other drift is still repaired", || server.net.has_route(PRIVATE_ROUTE));
    });
}

#[test]
fn feeds_the_watchdog_while_the_service_hangs() {
    on_server(&Hetzner::default(), |server| {
        server.service.fail_with(Reply::Silence);
        let systemd = Supervisor::new();
        let mut command = server.command("watch");
        command.env("NOTIFY_SOCKET", Supervisor::PATH).env("WATCHDOG_USEC", "90000");
        let _watch = Daemon::start(&mut command);
        for _ in 0..5 {
            systemd.await_message("WATCHDOG=1");
        }
    });
}

#[test]
fn recovers_from_lost_events() {
    on_server(&Hetzner::default(), |server| {
        server.configure(NO_POLL);
        let watch = server.watch();
        watch.signal(Signal::SIGSTOP);
        let has_lost_events = || {
            let sockets = read("/proc/thread-self/net/netlink");
            sockets.lines().skip(1).any(|line| line.split_whitespace().nth(8) != Some("0"))
        };
        while !has_lost_events() {
            server.net.add_address("eth1", "10.9.9.9/32");
        }
        server.net.remove_link("eth1");
        server.plug("eth1", "86:00:00:aa:bb:01");
        watch.signal(Signal::SIGCONT);
        eventually("the new NIC is configured", || server.net.has_address(ALIAS));
    });
}

#[test]
fn tells_a_supervisor_whose_socket_is_abstract() {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};
    on_server(&Hetzner::default(), |server| {
        let systemd =
            UnixDatagram::bind_addr(&SocketAddr::from_abstract_name("notify").unwrap()).unwrap();
        systemd.set_read_timeout(Some(PATIENCE)).unwrap();
        let _watch = Daemon::start(server.command("watch").env("NOTIFY_SOCKET", "@notify"));
        let mut message = [0; 512];
        while !message.starts_with(b"READY=1\n") {
            systemd.recv(&mut message).unwrap();
        }
    });
}
