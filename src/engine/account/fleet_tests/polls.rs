//! Labels, floating IPs and keys.

use super::*;

#[test]
fn a_thousand_booting_at_once_leave_half_and_have_their_facts_at_once() {
    let figures = simulate("booting at once", THOUSAND);
    figures.assert_half_is_free_from_hour(0);
    assert!(figures.facts_at <= 3.0 && figures.longest_gap <= 6.0 * 3600.0);
}

#[test]
fn a_thousand_that_sync_keys_put_some_of_it_off() {
    let figures = simulate("with keys", Fleet { syncs_keys: true, ..THOUSAND });
    // Their first answers alone take more than 1,800 requests.
    figures.assert_half_is_free_from_hour(1);
    assert!(figures.facts_at <= 3.0 && figures.keys_at <= 3603.0);
}

#[test]
fn a_fleet_that_grows_slows_down() {
    let figures = simulate("one boot in 30 s", Fleet { seconds_between_boots: 30.0, ..THOUSAND });
    figures.assert_half_is_free_from_hour(0);
}

#[test]
fn the_end_of_an_outage_is_no_stampede() {
    for (title, outage_secs) in
        [("outage at boot", 0.0..3600.0), ("later outage", 7200.0..21_600.0)]
    {
        let figures = simulate(title, Fleet { outage_secs, ..THOUSAND });
        figures.assert_half_is_free_from_hour(0);
        assert!(figures.facts_at <= 3600.0 + 660.0);
    }
}

#[test]
fn another_program_can_use_the_other_half() {
    simulate("half used by others", Fleet { others: 0.5, ..THOUSAND })
        .assert_half_is_free_from_hour(0);
}

#[test]
fn a_short_interval_gives_way_to_a_fleet() {
    simulate("interval of 10 s", Fleet { interval: Duration::from_secs(10), ..THOUSAND })
        .assert_half_is_free_from_hour(0);
}

#[test]
fn without_a_count_of_the_servers_the_headers_do() {
    simulate("null totals", Fleet { tells_totals: false, ..THOUSAND })
        .assert_half_is_free_from_hour(0);
}

#[test]
fn a_server_that_boots_into_a_spent_budget_soon_asks_again() {
    let lone = Fleet { agents: 1, floating_ips: 1, remaining_at_boot: -20.0, ..THOUSAND };
    assert!(simulate("one, in a spent budget", lone).facts_at <= 180.0);
}

#[test]
fn a_small_fleet_keeps_its_interval() {
    let fleet = Fleet { agents: 30, floating_ips: 5, syncs_keys: true, ..THOUSAND };
    let figures = simulate("thirty", fleet);
    assert!(figures.keys_at <= 3.0 && figures.longest_gap <= 660.0);
}

#[test]
fn a_budget_that_others_keep_low_slows_a_lone_server_but_holds_nothing_up_for_good() {
    let lone = Fleet { agents: 1, floating_ips: 1, syncs_keys: true, ..THOUSAND };
    let figures =
        simulate("one, in a busy project", Fleet { others: 1.0, remaining_at_boot: 900.0, ..lone });
    assert!(figures.facts_at <= 3.0 && figures.keys_at <= 3603.0);
    assert!((1..12).contains(&figures.per_hour[HOURS - 1]));
    assert!(figures.longest_gap <= 4.0 * 3600.0);
}

#[test]
fn one_burst_on_digitalocean_slows_no_poll_for_long() {
    let lone = Fleet { provider: "digitalocean", agents: 1, syncs_keys: true, ..THOUSAND };
    // Another program uses up the limit of a minute, just as the agent starts.
    let figures = simulate("a droplet in a burst", Fleet { burst: 250, ..lone.clone() });
    assert!(figures.keys_at <= 90.0 && figures.longest_gap <= 660.0);
    // Or a good part of the hour's.
    let figures = simulate("a droplet in a long burst", Fleet { burst: 1000, ..lone });
    assert!(figures.per_hour[3..].iter().all(|requests| *requests >= 5));
}

#[test]
fn a_thousand_droplets_on_one_token_leave_half() {
    let fleet = Fleet { provider: "digitalocean", syncs_keys: true, ..THOUSAND };
    simulate("droplets with keys", fleet).assert_half_is_free_from_hour(0);
}
