//! Seeded: any metadata on any starting host.

use fastrand::Rng;

use crate::support::*;

fn any_metadata(dice: &mut Rng) -> Hetzner {
    let mut networks = Vec::new();
    for n in 1..=3 {
        let mut network = Network::new(n, &format!("net-{n}"), &[]);
        network.aliases =
            (100..104).filter(|_| dice.bool()).map(|i| format!("10.{n}.1.{i}")).collect();
        networks.extend((dice.u8(..4) > 0).then_some(network));
    }
    dice.shuffle(&mut networks);
    let ipv4 = (dice.u8(..4) > 0).then(|| format!("203.0.113.{}", dice.u8(7..9)));
    let ipv6 = dice.bool().then(|| format!("2001:db8:{}::1", dice.u8(7..9)));
    Hetzner { ipv4, ipv6, networks, ..Hetzner::default() }
}

/// What DHCP clients, admins and other programs may have left, right or wrong.
fn disturb(server: &Server, dice: &mut Rng) {
    for n in 0..=3 {
        let nic = &format!("eth{n}");
        let (own, gateway, range) = match n {
            0 => ("203.0.113.7".into(), "172.31.1.1".into(), "0.0.0.0/0".into()),
            _ => (format!("10.{n}.1.2"), format!("10.{n}.0.1"), format!("10.{n}.0.0/16")),
        };
        let is_up = dice.bool();
        server.net.set_up(nic, is_up);
        server.net.set_mtu(nic, dice.choice([1300, 1450, 1500]).unwrap());
        let mut has_address = false;
        let others = [format!("10.{n}.1.100"), format!("10.{n}.1.250"), format!("192.168.{n}.1")];
        for ip in others.into_iter().chain([own]) {
            let net = format!("{ip}/{}", dice.choice([24, 32, 32]).unwrap());
            match dice.u8(..5) {
                0 => server.net.add_address(nic, &net),
                1 => server.net.lease_address(nic, &net),
                _ => continue,
            }
            has_address = true;
        }
        if n == 0 && dice.bool() {
            server.net.add_address(nic, &format!("2001:db8:{}::1/64", dice.u8(7..10)));
        }
        // The kernel drops all of a link's routes with its last address, whoever added them.
        if is_up && has_address && dice.bool() {
            server.net.add_route(&format!("{gateway}/32 dev {nic}"));
            let range = dice.choice([range.as_str(), "0.0.0.0/0", "10.2.0.0/16", "192.0.2.0/24"]);
            let metric = dice.choice([0, 100, 2048, 20_100]).unwrap();
            server
                .net
                .add_route(&format!("{} via {gateway} dev {nic} metric {metric}", range.unwrap()));
        }
    }
}

#[test]
fn apply_converges_removes_nothing_foreign_and_revert_restores() {
    let networks = (1..=3).map(|n| Network::new(n, "", &[])).collect();
    let all_nics = Hetzner { networks, ..Hetzner::default() };
    let seeds = std::env::var("SEEDS").map_or(150, |count| count.parse().unwrap());
    for seed in 0..seeds {
        on_server(&all_nics, |server| {
            let mut dice = Rng::with_seed(seed);
            disturb(server, &mut dice);
            let foreign = server.net.state();
            for _ in 0..3 {
                let cloud = any_metadata(&mut dice);
                let via = dice.choice(&cloud.networks).filter(|_| dice.bool());
                let via =
                    via.map(|network| format!("network.default_route_via = '{}'", network.name));
                server.configure(&via.unwrap_or_default());
                server.service.serve(&cloud);
                let context = format!("seed {seed}: {cloud:?} on {foreign:#?}");

                let applied = server.agent("apply");
                assert_eq!(applied.code, Some(0), "{context}\n{}{}", applied.out, applied.err);
                assert_eq!(server.agent("plan").ok(), "", "{context}");
                let state = server.net.state();
                assert!(foreign.iter().all(|line| state.contains(line)), "{context}\n{state:#?}");
                for network in &cloud.networks {
                    let n = network.number;
                    for ip in network.aliases.iter().chain([&format!("10.{n}.1.2")]) {
                        let start = format!("eth{n} {ip}/");
                        let is_there = state.iter().any(|line| line.starts_with(&start));
                        // Only a route over a NIC that is not the cloud's can claim an address.
                        let is_claimed = applied.err.contains(&format!("{ip} on eth{n} ("))
                            && foreign.iter().any(|line| line.starts_with("10.2.0.0/16"));
                        assert!(is_there || (n == 2 && is_claimed), "{context}");
                    }
                }
            }
            server.agent("revert").ok();
            assert_eq!(server.net.state(), foreign, "seed {seed}");
        });
    }
}
