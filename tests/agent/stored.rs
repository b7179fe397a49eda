//! Files as each release has written them. These texts never change; a new format adds its own.

use crate::support::server::{KEYS, STATE, read, write};
use crate::support::*;

#[test]
fn state_of_version_1_is_understood() {
    on_server(&Hetzner::default(), |server| {
        write("/etc/hostname", "old\n");
        write(
            STATE,
            r#"{"version":1,"hostname":{"instance_id":"4711","cloud_name":"old","followed":["old"]},
                "ssh":{"instance_id":"4711","user":"root","withdrawn":[]}}"#,
        );
        server.agent("apply").ok();
        assert_eq!([server.hostname(), read(KEYS)], ["web-1", ""]);
    });
}

#[test]
fn copies_of_version_1_stand_in_at_boot() {
    on_server(&Hetzner::default(), |server| {
        write(
            "/var/lib/metadata-agent/settings.json",
            r#"{"version":1,"content":[["config.toml","api.token_file = '/etc/token'"]]}"#,
        );
        write(
            "/var/lib/metadata-agent/api.json",
            r#"{"version":1,"content":{"instance_id":"4711","claims":[],
                "extras":{"labels":{"a":"b"},"floating_ips":["192.0.2.9"],"ssh_keys":null}}}"#,
        );
        write("/etc/token", SECRET);
        server.configure("[netwrok]");
        let mut watch = server.command("watch");
        let _watch = Daemon::start(watch.env("HCLOUD_ENDPOINT", server.endpoint()));
        eventually("the floating IP is back", || server.net.has_address("eth0 192.0.2.9/32"));
    });
}
