//! Which files `render` writes and removes. The system tests give them to the real managers.

use std::os::unix::fs::MetadataExt;

use crate::support::server::{files_below, read, write};
use crate::support::*;

#[test]
fn writes_with_the_right_modes_and_removes_only_its_own_stale_files() {
    let cloud = Hetzner::default();
    for (format, mode) in [("networkd", 0o644), ("netplan", 0o600), ("nm-keyfile", 0o600)] {
        on_server(&cloud, |server| {
            let render = format!("render {format} --out /etc/out");
            let all_text = || String::from_iter(files_below(&["/etc/out"]).into_values());
            server.agent(&render).ok();
            let own = files_below(&["/etc/out"]);
            assert!(own.keys().all(|path| std::fs::metadata(path).unwrap().mode() & 0o777 == mode));
            assert_has(&all_text(), "10.1.1.100/32");
            assert_eq!(server.agent(&render).ok(), "");

            let foreign = own.keys().next().unwrap().replace("agent", "agent-mine");
            write(&foreign, "mine");
            server.service.serve(&Hetzner { networks: vec![], ..cloud.clone() });
            server.agent(&render).ok();
            assert_lacks(&all_text(), "10.1.1.100");
            assert_eq!(read(&foreign), "mine");
        });
    }
}

#[test]
fn overwrites_no_file_that_it_did_not_write_and_nothing_from_a_bad_answer() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.agent("render networkd --out /etc/out").ok();
        let first = files_below(&["/etc/out"]).into_keys().next().unwrap();
        write(&first, "mine");
        let before = files_below(&["/etc/out"]);
        assert_has(&server.agent("render networkd --out /etc/out").exits(1).err, "move it away");
        server.service.serve(&cloud.with_aliases(&["bad"]));
        server.agent("render networkd --out /etc/out").exits(4);
        assert_eq!(files_below(&["/etc/out"]), before);
    });
}

#[test]
fn an_upcloud_private_network_may_hand_out_routes_that_lose_to_the_public_ones() {
    let mut cloud = UpCloud::default();
    let address = UpCloud::address("172.20.0.5", "172.20.0.0/24", "172.20.0.1");
    let nics = cloud.0["network"]["interfaces"].as_array_mut().unwrap();
    nics.push(UpCloud::nic(4, "private", vec![address]));
    for (format, metric, refusals) in [
        ("networkd", "RouteMetric=65535", ["UseGateway=no", "UseRoutes=no"]),
        ("netplan", "route-metric: 65535", ["use-routes: false"; 2]),
        ("nm-keyfile", "route-metric=65535", ["never-default", "ignore-auto-routes"]),
    ] {
        on_server(&cloud, |server| {
            server.agent(&format!("render {format} --out /etc/out")).ok();
            let text = String::from_iter(files_below(&["/etc/out"]).into_values());
            assert_eq!(text.matches(metric).count(), 1, "{text}");
            // Only the utility network's lease is held to what the metadata says.
            assert!(refusals.iter().all(|refusal| text.matches(refusal).count() == 1), "{text}");
        });
    }
}
