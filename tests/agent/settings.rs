//! Options, variables and settings files.

use crate::support::server::write;
use crate::support::*;

#[test]
fn an_option_beats_a_variable_which_beats_the_file() {
    on_server(&Hetzner::default(), |server| {
        let (good, dead) = (server.endpoint(), "http://127.0.0.1:1");
        let get = |file: &str, variable: &str, option: &str| {
            server.configure(&format!("endpoint = '{file}'"));
            let mut get = server.command(&format!("{option} get region"));
            Finished::of(get.env("METADATA_AGENT_ENDPOINT", variable)).ok()
        };
        assert_eq!(get(&good, "", ""), "eu-central");
        assert_eq!(get(dead, &good, ""), "eu-central");
        assert_eq!(get(dead, dead, &format!("--endpoint {good}")), "eu-central");
    });
}

#[test]
fn drop_ins_follow_in_name_order_and_an_error_names_its_place() {
    on_server(&Hetzner::default(), |server| {
        server.configure("[hostname]\nmode = 'always'\n");
        write("/etc/metadata-agent/config.d/20-b.toml", "[hostname]\nmode = 'off'\n");
        write("/etc/metadata-agent/config.d/10-a.toml", "[hostname]\nmode = 'auto'\n");
        assert_eq!(server.agent("plan --only hostname").ok(), "");

        write("/etc/metadata-agent/config.d/30-c.toml", "\n[network]\nalias = false\n");
        let error = server.agent("apply").exits(2).err;
        assert_has(
            &error,
            "30-c.toml:3: unknown key \"network.alias\"; did you mean network.aliases?",
        );
        assert!(server.net.state().is_empty());
    });
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    on_server(&Hetzner::default(), |server| {
        let clean = "# café\n[network]\nignore = ['backend']\n";
        server.configure(clean);
        let expected = server.agent("plan").ok();
        assert_lacks(&expected, "eth1");
        let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        for saved in [
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            windows.into_bytes(),
            clean.chars().map(|latin1| latin1 as u8).collect(),
            clean.trim_end().into(),
        ] {
            write("/etc/metadata-agent/config.toml", saved);
            assert_eq!(server.agent("plan").ok(), expected);
        }
    });
}

#[test]
fn wrong_usage_exits_with_2() {
    on_server(&Hetzner::default(), |server| {
        for (arguments, cause) in [
            ("get region --timeout soon", "--timeout"),
            ("get region --provider aws", "choose one of"),
            ("get region --endpoint ftp://x", "--endpoint"),
            ("get region --config /nowhere", "/nowhere"),
            ("apply --only disks", "hostname, network"),
            ("aply", "apply"),
        ] {
            assert_has(&server.agent(arguments).exits(2).err, cause);
        }
    });
}
