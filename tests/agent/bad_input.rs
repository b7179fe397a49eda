//! A service that is down, or that answers with anything but this server's metadata.

use serde_json::{Value, json};

use crate::support::clouds::{JSON, NETWORKS, SUMMARY};
use crate::support::server::{FACTS, files_below, read};
use crate::support::*;

/// `apply` must give one message with `cause` in it, and must take nothing away.
#[track_caller]
fn assert_refused(server: &Server, cause: &str) {
    let state =
        || (server.net.state(), server.hostname(), files_below(&["/etc", "/var/lib"]), read(FACTS));
    let before = state();
    // Only a failure that may pass uses up its time.
    let may_pass = ["no answer", "timed out", "cut short;", "empty", "HTTP 500", "not HTTP"];
    let timeout = if may_pass.iter().any(|words| cause.contains(words)) { "700ms" } else { "30s" };
    let errors = server.agent(&format!("apply -vv --timeout {timeout}")).exits(4).err;
    let messages: Vec<_> = errors.lines().filter(|line| line.starts_with("error: ")).collect();
    assert_eq!(messages.len(), 1, "{errors}");
    assert_has(&errors, cause);
    assert_eq!(state(), before, "{cause}");
}

fn assert_every_outage_is_refused(cloud: &(impl Cloud + Sync)) {
    let raw = |text: &str| Reply::Raw(text.into());
    on_server(cloud, |server| {
        server.configure("[ssh]\nmode = 'sync'");
        server.agent("apply").ok();
        for (reply, cause) in [
            (Reply::Silence, "(timed out)"),
            (Reply::Drip, "a body that timed out"),
            (raw(""), "no answer"),
            (raw("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n[]"), "cut short;"),
            (raw("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n[]\r\n"), "cut short;"),
            (raw(&format!("SSH-2.0-{SECRET}\r\n\r\n")), "not HTTP"),
            (Reply::ok(""), "an empty body"),
            (Reply::Status(204, vec![]), "an empty body"),
            (Reply::Status(404, SECRET.into()), "HTTP 404"),
            (Reply::Status(500, SECRET.into()), "HTTP 500"),
            (raw("HTTP/1.1 302 Found\r\nLocation: /else\r\nContent-Length: 0\r\n\r\n"), "redirect"),
            (Reply::ok(format!("<html>{SECRET}</html>")), "an HTML page"),
            (Reply::ok(format!("a: [{SECRET}\n\"")), "broken"),
            (Reply::ok(b"\xff\xfe\0\x01".to_vec()), "broken"),
            (Reply::ok("[".repeat(100_000)), "nested"),
            (Reply::ok("#".repeat((1 << 20) + 1)), "larger than 1 MiB"),
        ] {
            server.service.fail_with(reply);
            assert_refused(server, cause);
        }
        assert!(!server.service.requests().contains(&"GET /else".to_owned()));
        server.service.stop();
        assert_refused(server, "no answer from the metadata service");
    });
}

#[test]
fn an_outage_on_hetzner_removes_nothing() {
    assert_every_outage_is_refused(&Hetzner::default());
}

#[test]
fn an_outage_on_digitalocean_removes_nothing() {
    assert_every_outage_is_refused(&DigitalOcean::default());
}

#[test]
fn an_outage_on_upcloud_removes_nothing() {
    assert_every_outage_is_refused(&UpCloud::default());
}

#[test]
fn an_invalid_hetzner_document_removes_nothing() {
    let cloud = Hetzner::default();
    let level = |n: u8| format!("k{n}: &k{n} [{}]\n", format!("*k{}, ", n - 1).repeat(9));
    let bomb = format!("k0: &k0 [x]\n{}", (1..12).map(level).collect::<String>());
    let (summary, list) = (cloud.summary(), cloud.network_list());
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        for (path, body, cause) in [
            (SUMMARY, summary.clone() + &bomb, "aliases"),
            (SUMMARY, summary.replace("4711", "4712"), "another machine's"),
            (SUMMARY, DigitalOcean::default().0.to_string(), "no valid instance id"),
            (NETWORKS, list.replace("10.1.1.100", &"10.1.1.9,".repeat(10_000)), "10000 values"),
            (NETWORKS, "# nothing\n".to_owned(), "no list"),
            (NETWORKS, "private-networks not found".to_owned(), "wrong shape"),
        ] {
            server.service.serve(&cloud);
            server.service.set(path, Reply::ok(body));
            assert_refused(server, cause);
        }
    });
}

#[test]
fn the_valid_entries_of_a_list_with_a_bad_one_are_still_added() {
    let cloud = Hetzner::default();
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        server.service.serve(&cloud.with_aliases(&["bad", "10.1.1.101"]));
        assert_has(&server.agent("apply").exits(0).err, "\"bad\" is not a usable IP");
        assert!(server.net.has_address("eth1 10.1.1.100/32"));
        assert!(server.net.has_address("eth1 10.1.1.101/32"));
    });
}

pub fn with(document: &Value, pointer: &str, value: Value) -> Reply {
    let mut changed = document.clone();
    *changed.pointer_mut(pointer).unwrap() = value;
    Reply::ok(changed.to_string())
}

#[test]
fn an_invalid_digitalocean_document_removes_nothing() {
    let cloud = DigitalOcean::default();
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        for (pointer, value, cause) in [
            ("", UpCloud::default().0, "not DigitalOcean's"),
            ("/tags", json!(vec!["x"; 10_000]), "10000 values"),
            ("/droplet_id", json!(816), "another machine's"),
        ] {
            server.service.set(JSON, with(&cloud.0, pointer, value));
            assert_refused(server, cause);
        }
    });
}

#[test]
fn an_invalid_upcloud_document_removes_nothing() {
    let cloud = UpCloud::default();
    on_server(&cloud, |server| {
        server.agent("apply").ok();
        for (pointer, value, cause) in [
            ("", DigitalOcean::default().0, "not UpCloud's"),
            ("/instance_id", json!("00aa11bb-0000-4000-8000-000000000000"), "another machine's"),
        ] {
            server.service.set(JSON, with(&cloud.0, pointer, value));
            assert_refused(server, cause);
        }
    });
}

pub fn pointers(value: &Value, at: &str) -> Vec<String> {
    let keys: Vec<String> = match value {
        Value::Object(map) => map.keys().cloned().collect(),
        Value::Array(items) => (0..items.len()).map(|n| n.to_string()).collect(),
        _ => Vec::new(),
    };
    let below = |key: String| {
        let pointer = format!("{at}/{key}");
        let mut all = pointers(value.pointer(&format!("/{key}")).unwrap(), &pointer);
        all.push(pointer);
        all
    };
    keys.into_iter().flat_map(below).collect()
}

/// Only without what says who the server is may the document be refused.
fn assert_nulls_are_taken(cloud: &(impl Cloud + Sync), document: &Value, required: &[&str]) {
    on_server(cloud, |server| {
        for pointer in pointers(document, "") {
            server.service.set(JSON, with(document, &pointer, Value::Null));
            let facts = server.agent("facts");
            let may_fail = required.iter().any(|end| pointer.ends_with(end));
            assert!(
                facts.code == Some(0) || may_fail && facts.code == Some(4),
                "{pointer}: {facts:?}"
            );
        }
    });
}

#[test]
fn any_optional_field_may_be_null() {
    let (droplet, server) = (DigitalOcean::default(), UpCloud::default());

    assert_nulls_are_taken(&droplet, &droplet.0, &["droplet_id"]);
    assert_nulls_are_taken(&server, &server.0, &["instance_id"]);
}

#[test]
fn proxy_variables_are_ignored() {
    on_server(&Hetzner::default(), |server| {
        let proxy = Service::default();
        let url = proxy.listen(std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let names = ["http_proxy", "HTTP_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];
        let mut get = server.command("get region");
        assert_eq!(Finished::of(get.envs(names.map(|name| (name, &url)))).ok(), "eu-central");
        assert!(proxy.requests().is_empty());
    });
}

#[test]
fn another_machines_answer_gives_no_fact_and_no_user_data() {
    let other = Hetzner { id: 1, networks: vec![Network::new(5, "x", &[])], ..Hetzner::default() };
    on_server(&Hetzner::default(), |server| {
        server.service.serve(&other);
        server.service.set("/hetzner/v1/userdata", Reply::ok(SECRET));
        for command in ["get region", "get private-ipv4", "facts", "plan", "user-data"] {
            assert_has(&server.agent(command).exits(4).err, "another machine's");
        }
    });
}

#[test]
fn off_the_cloud_nothing_is_sent() {
    on_server(&Hetzner::default(), |server| {
        server.add_gateway("eth0", "172.31.1.1/32", "203.0.113.7/32");
        server.serve_behind("eth0");
        server.lease_public();
        crate::support::server::write("/sys/class/dmi/id/sys_vendor", "QEMU\n");
        for command in ["get region", "facts", "plan", "apply", "watch", "wait region", "status"] {
            assert_has(&server.agent(command).exits(4).err, "not a known cloud");
        }
        assert!(server.service.requests().is_empty());
        assert_eq!(server.agent("get region --provider hetzner").ok(), "eu-central");
    });
}
