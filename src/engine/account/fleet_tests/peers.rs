//! `peers.hosts`, where all agents list the same servers.

use super::*;

fn all_list_all(provider: &'static str, agents: u64) -> Fleet {
    Fleet { provider, agents, floating_ips: 5, peers: agents, ..THOUSAND }
}

#[test]
fn fleets_of_every_size_stay_inside_their_share() {
    for provider in ["hetzner", "digitalocean"] {
        for agents in [30, 100, 200, 300, 1000] {
            let title = format!("{provider}, {agents} list each other");
            let figures = simulate(&title, all_list_all(provider, agents));
            figures.assert_half_is_free_from_hour(1);
            assert!(provider != "hetzner" || figures.facts_at <= 3.0);
            assert!(agents > 30 || figures.peers_at <= 3.0 && figures.longest_peers_gap <= 720.0);
            assert!(agents > 100 || figures.longest_peers_gap <= 3600.0);
        }
    }
}

#[test]
fn a_long_list_holds_up_no_keys() {
    let figures = simulate("with keys", Fleet { syncs_keys: true, ..all_list_all("hetzner", 300) });
    figures.assert_half_is_free_from_hour(1);
    assert!(figures.longest_gap <= 3.0 * 3600.0 && figures.longest_peers_gap > figures.longest_gap);
}

#[test]
fn a_thousand_can_follow_a_few() {
    let figures = simulate("1000 list 3", Fleet { peers: 3, ..THOUSAND });
    figures.assert_half_is_free_from_hour(1);
    assert!(figures.peers_at <= 3603.0);
}

#[test]
fn a_server_that_joins_a_large_fleet_has_its_peers_at_once() {
    let fleet = Fleet { seconds_between_boots: 60.0, ..all_list_all("hetzner", 500) };
    let figures = simulate("500, one boot a minute", fleet);
    figures.assert_half_is_free_from_hour(0);
    assert!(figures.peers_at <= 499.0 * 60.0 + 3.0);
}

#[test]
fn an_outage_or_missing_totals_cause_no_stampede() {
    let fleet = all_list_all("hetzner", 500);
    simulate("500, outage", Fleet { outage_secs: 7200.0..28_800.0, ..fleet.clone() })
        .assert_half_is_free_from_hour(1);
    simulate("500, null totals", Fleet { tells_totals: false, ..fleet })
        .assert_half_is_free_from_hour(1);
}
