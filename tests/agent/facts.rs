//! `get`, `facts`, `wait`, `snapshot` and `user-data`.

use std::process::Stdio;
use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::support::clouds::{NETWORKS, SUMMARY};
use crate::support::server::{FACTS, files_below, read, write};
use crate::support::*;

pub fn date_the_facts(time: SystemTime) {
    std::fs::File::open(FACTS).unwrap().set_modified(time).unwrap();
}

#[test]
fn one_fact_costs_one_request() {
    on_server(&Hetzner::default(), |server| {
        for (n, (key, expected)) in (1..).zip([
            ("region", "eu-central"),
            ("Availability-Zone", "hel1-dc2"),
            ("location", "hel1"),
            ("instance_id", "4711"),
            ("public-ipv6", "2001:db8:7::1"),
            ("public-keys", &ssh_key(1)),
            ("private-ipv4", "10.1.1.2"),
            ("alias-ips", "10.1.1.100"),
            ("private-networks.backend.interface", "eth1"),
            ("private-networks.0.gateway", "10.1.0.1"),
            ("tags", ""),
        ]) {
            assert_eq!(server.agent(&format!("get {key}")).ok(), expected);
            assert_eq!(server.service.requests().len(), n, "{key}");
        }
    });
}

#[test]
fn a_missing_value_and_an_unknown_key_have_their_own_exit_codes() {
    on_server(&Hetzner { ipv4: None, ..Hetzner::default() }, |server| {
        assert_eq!(server.agent("get public-ipv4").exits(3).out, "");
        assert_eq!(server.agent("get public-ipv4 --default none").ok(), "none");
        assert_has(&server.agent("get regoin --default x").exits(2).err, "did you mean region?");
    });
}

#[test]
fn networks_are_sorted_by_their_number() {
    let networks = vec![Network::new(5, "late", &["10.5.1.9"]), Network::new(2, "early", &[])];
    on_server(&Hetzner { networks, ..Hetzner::default() }, |server| {
        assert_eq!(server.agent("get private-ipv4").ok(), "10.2.1.2");
        assert_eq!(server.agent("get private-networks.1").json()["network_name"], "late");
    });
}

#[test]
fn scalars_that_look_like_numbers_stay_text() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        let list = cloud.network_list().replace("\"backend\"", "1.10").replace("aa:bb", "12:34");
        server.net.remove_link("eth1");
        server.service.set(NETWORKS, Reply::ok(list));
        server.service.set(SUMMARY, Reply::ok(cloud.summary().replace("\"web-1\"", "0042")));
        assert_eq!(server.agent("get hostname").ok(), "0042");
        assert_eq!(server.agent("get private-networks.1.10.mac-address").ok(), "86:00:00:12:34:01");
    });
}

#[test]
fn no_content_is_not_retried_and_withdraws_nothing() {
    on_server(&Hetzner::default(), |server| {
        server.agent("apply").ok();
        server.service.set(NETWORKS, Reply::Status(204, vec![]));
        server.agent("apply").ok();
        assert_eq!(server.service.requests().len(), 4);
        assert!(server.net.has_address("eth1 10.1.1.100/32"));
    });
}

#[test]
fn the_facts_file_answers_while_it_is_fresh_and_when_the_service_fails() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        server.service.serve(&Hetzner { hostname: "new".into(), ..cloud.clone() });
        assert_eq!(server.agent("get hostname").ok(), "web-1");
        assert_eq!(server.service.requests().len(), 2);
        assert_eq!(server.agent("get hostname --fresh").ok(), "new");
        assert_eq!(
            server.agent(&format!("--endpoint {} get hostname", server.endpoint())).ok(),
            "new"
        );
        let minute = Duration::from_secs(61);
        for time in [SystemTime::now() + minute, SystemTime::now() - minute] {
            date_the_facts(time);
            assert_eq!(server.agent("get hostname").ok(), "new");
        }

        server.service.fail_with(Reply::Status(404, vec![]));
        let old = server.agent("get hostname").exits(0);
        assert_eq!(old.out, "web-1\n");
        assert_has(&old.err, "warning: answering with the facts from 1m");
        server.agent("get hostname --fresh").exits(4);
        write(FACTS, "{\"provider\":");
        server.agent("get hostname").exits(4);
    });
}

/// Seeded text that favours what shells, YAML and terminals treat specially.
fn hostile_text(dice: &mut fastrand::Rng) -> String {
    const PIECES: [&str; 26] = [
        "$(id)", "`id`", "${x}", "'", "\"", "\\", "\n", "\r", "\t", " ", "#", ": ", "- ", "*", "é",
        "\x1b[2J", "\u{85}", "\u{2028}", "\u{feff}", "😀", "null", "no", "1e3", "%", "!", "a",
    ];
    (0..dice.usize(1..8)).map(|_| PIECES[dice.usize(..PIECES.len())]).collect()
}

#[test]
fn any_text_survives_json_yaml_and_the_shell() {
    on_server(&DigitalOcean::default(), |server| {
        let mut dice = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let (mut cloud, text) = (DigitalOcean::default(), hostile_text(&mut dice));
            (cloud.0["region"], cloud.0["tags"]) = (json!(text), json!([text]));
            server.service.serve(&cloud);

            let facts = server.agent("facts").json();
            assert_eq!(facts["region"], text);
            let yaml = server.agent("facts --format yaml").ok();
            assert_eq!(serde_yaml::from_str::<serde_json::Value>(&yaml).unwrap(), facts);
            for (format, name) in [
                ("shell", "METADATA_REGION"),
                ("env", "METADATA_TAGS"),
                ("afterburn", "AFTERBURN_DIGITALOCEAN_REGION"),
            ] {
                let script = format!("eval \"$(agent facts --format {format})\"; echo=${name}");
                let mut shell = server.program("/bin/sh");
                shell.args(["-ec", &format!("{script}; printf '%s\\n' \"$echo\"")]);
                assert_eq!(Finished::of(&mut shell).ok(), text, "{format}");
            }
        }
    });
}

#[test]
fn a_hostile_network_name_stays_text() {
    let networks = vec![Network::new(1, "a b$(id)\"\n", &[])];
    on_server(&Hetzner { networks, ..Hetzner::default() }, |server| {
        server.agent("apply").ok();
        for (format, expected) in [
            ("json", r#""network_name": "a b$(id)\"\n""#),
            ("yaml", r#"network_name: "a b$(id)\"\u000a""#),
            ("shell", "NETWORK_NAME='a b$(id)\"\n'"),
            ("env", "NETWORK_NAME=\"a b\\$(id)\\\"\n\""),
            ("prometheus", r#"network_name="a b$(id)\"\n""#),
            ("afterburn", "AFTERBURN_HETZNER_PRIVATE_IPV4_0=10.1.1.2"),
        ] {
            assert_has(&server.agent(&format!("facts --format {format}")).ok(), expected);
        }
        assert_eq!(read("/run/metadata-agent/facts.env"), server.agent("facts --format env").out);
    });
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    on_server(&Hetzner::default(), |server| {
        let (_, writer) = std::io::pipe().unwrap();
        assert_eq!(Finished::of(server.command("facts").stdout(writer)).exits(0).err, "");
    });
}

#[test]
fn wait_returns_once_the_address_can_be_bound() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        assert_has(&server.agent("wait tags --timeout 1s").exits(3).err, "no value");
        assert_has(&server.agent("wait alias-ips --timeout 1s").exits(3).err, "on no interface");

        server.service.serve(&cloud.with_aliases(&[]));
        let waiting = server.command("wait alias-ips").stdout(Stdio::piped()).spawn().unwrap();
        server.agent("apply").ok();
        server.service.serve(&cloud);
        server.agent("apply").ok();
        assert_eq!(waiting.wait_with_output().unwrap().stdout, b"10.1.1.100\n");
    });
}

fn assert_snapshot_is_whole_and_free_of_secrets(cloud: &(impl Cloud + Sync)) {
    on_server(cloud, |server| {
        server.agent("snapshot /run/saved").ok();
        assert_eq!(server.agent("facts --from /run/saved").json(), server.agent("facts").json());
        assert_eq!(server.agent("plan --from /run/saved").ok(), server.agent("plan").ok());
        server.agent("apply -vv --from /run/saved").ok();
        server.agent("apply -vv").ok();
        for (path, text) in files_below(&["/run/saved", "/run/metadata-agent", "/var/lib", "/etc"])
        {
            assert!(!text.contains(SECRET) && !text.contains(&ssh_key(99)), "{path}");
        }
    });
}

#[test]
fn a_snapshot_gives_the_same_answers_and_nothing_stored_holds_a_secret() {
    assert_snapshot_is_whole_and_free_of_secrets(&Hetzner::default());
    assert_snapshot_is_whole_and_free_of_secrets(&DigitalOcean::default());
    assert_snapshot_is_whole_and_free_of_secrets(&UpCloud::default());
}

#[test]
fn another_servers_snapshot_can_be_read_but_not_applied() {
    on_server(&Hetzner::default(), |server| {
        server.agent("snapshot /run/saved").ok();
        server.become_instance(&Hetzner { id: 1, ..Hetzner::default() });
        assert_eq!(server.agent("get instance-id --from /run/saved").ok(), "4711");
        assert_has(&server.agent("apply --from /run/saved").exits(4).err, "another machine's");
    });
}

#[test]
fn user_data_comes_byte_for_byte() {
    let user_data = |server: &Server| {
        let output = server.command("user-data").output().unwrap();
        assert!(output.status.success());
        output.stdout
    };
    on_server(&Hetzner::default(), |server| {
        let bytes = b"<\x1f\x8b\0\xff\r\n no final newline";
        for (reply, expected) in [
            (Reply::ok(bytes), &bytes[..]),
            (Reply::Status(204, vec![]), b""),
            (Reply::Status(404, b"not found".into()), b""),
        ] {
            server.service.set("/hetzner/v1/userdata", reply);
            assert_eq!(user_data(server), expected);
        }
    });
    on_server(&UpCloud::default(), |server| assert_eq!(user_data(server), SECRET.as_bytes()));
}
