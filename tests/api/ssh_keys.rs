//! `agent ssh-key`

use std::fs::File;

use serde_json::json;

use crate::bench::{Bench, Run, on_server, saved_forms};
use pretend_cloud::digitalocean;
use pretend_cloud::http::{Fault, Response};
use pretend_cloud::keys::public_key;

// What `ssh-keygen -l` prints for `public_key(1)`.
const MD5: &str = "d6:9a:30:45:17:cf:91:c4:27:94:f3:22:92:a3:00:0e";
const SHA256: &str = "SHA256:RXm/ruZ0eTzRXKwi1AQEDynB0VgHQ2ac9KPSFdf/YnA";

fn on_both_clouds(test: fn(&Bench)) {
    for provider in ["hetzner", "digitalocean"] {
        let bench = Bench::on(provider);
        bench.write("key.pub", public_key(1));
        test(&bench);
    }
}

#[test]
fn a_key_is_added_shown_renamed_and_deleted() {
    on_both_clouds(|bench| {
        assert_eq!(bench.run("ssh-key list").ok(), "ID  FINGERPRINT  NAME\n");
        let added = bench.run("ssh-key add key.pub --format json").json();
        let expected = json!({
            "id": "1", "name": "user-1@laptop", "fingerprint": MD5, "sha256": SHA256,
            "labels": {}, "public_key": public_key(1),
        });
        assert_eq!(added, expected);
        for key in ["1", MD5, &format!("MD5:{}", MD5.to_uppercase()), SHA256] {
            assert_eq!(bench.run(&format!("ssh-key --format json show {key}")).json(), expected);
        }
        bench.run_args(&["ssh-key", "rename", MD5, "new\x1b name"]).ok();
        let table = format!("ID  {:47}  NAME\n1   {MD5}  new\\u{{1b}} name\n", "FINGERPRINT");
        assert_eq!(bench.run("ssh-key list").ok(), table);
        bench.run(&format!("ssh-key delete {MD5}")).ok();
        bench.run(&format!("ssh-key show {MD5}")).fails(1, &["no key with fingerprint"]);
    });
}

#[test]
fn adding_a_key_that_is_there_succeeds() {
    on_both_clouds(|bench| {
        bench.run("ssh-key add key.pub --name first").ok();
        for name in ["first", "second"] {
            let again = bench.run(&format!("ssh-key add key.pub --name {name} --format json"));
            assert_eq!(again.json()["name"], "first");
            assert!(again.stderr.contains("has this key already"), "{}", again.stderr);
        }
    });
}

#[test]
fn an_add_whose_reply_was_lost_is_found_and_not_repeated() {
    on_both_clouds(|bench| {
        bench.hetzner.inject(Fault::lost_reply("POST"));
        bench.digitalocean.inject(Fault::lost_reply("POST"));
        assert_eq!(bench.run("ssh-key add key.pub --format json").json()["fingerprint"], MD5);
        let posts = [bench.hetzner.requests("POST"), bench.digitalocean.requests("POST")];
        assert_eq!(posts.concat().len(), 1);
    });
}

#[test]
fn a_refusal_that_only_looks_like_a_duplicate_is_reported() {
    let bench = Bench::new();
    bench.write("key.pub", public_key(1));
    bench.hetzner.api().ring.seed(2, "taken", json!({}));
    bench.run("ssh-key add key.pub --name taken").fails(1, &["uniqueness_error", "--name"]);
    let invalid = digitalocean::error(422, "unprocessable_entity", "Key invalid type");
    bench.digitalocean.inject(Fault::always("POST", invalid));
    bench.run("ssh-key add key.pub --provider digitalocean").fails(1, &["422", "Key invalid"]);
}

#[test]
fn anything_but_one_public_key_is_refused_before_anything_is_sent() {
    let bench = Bench::new();
    let armoured = |kind| format!("-----BEGIN {kind}-----\nS3cret\n-----END {kind}-----\n");
    for (content, phrase) in [
        (armoured("OPENSSH PRIVATE KEY"), "is a private key"),
        (armoured("RSA PRIVATE KEY"), "is a private key"),
        (format!("{}\n{}", public_key(1), armoured("PRIVATE KEY")), "is a private key"),
        ("PuTTY-User-Key-File-3: ssh-ed25519\nPrivate-Lines: 1\nS3cret".to_owned(), "puttygen -L"),
        ("---- BEGIN SSH2 PUBLIC KEY ----\nAAAA\n".to_owned(), "ssh-keygen -if"),
        (armoured("PUBLIC KEY"), "PEM public key"),
        (format!("{}\n{}", public_key(1), public_key(2)), "one key at a time"),
        (public_key(1)[..50].to_owned(), "cut short"),
        ("S3cret".to_owned(), "not an OpenSSH public key"),
        (String::new(), "is empty"),
    ] {
        for saved in saved_forms(&content) {
            bench.write("key", saved);
            bench.run("ssh-key add key").fails(2, &[phrase]);
        }
    }
    bench.run("ssh-key add absent").fails(2, &["cannot read absent"]);
    bench.run("ssh-key delete ../servers/2").fails(2, &["an id or a fingerprint"]);
    bench.run("ssh-key list --selector a=b=c").fails(2, &["not a label selector"]);
    bench.run("ssh-key list --provider upcloud").fails(2, &["keeps no SSH keys"]);
    assert!(bench.hetzner.requests("").is_empty());
}

#[test]
fn a_key_file_means_the_same_however_it_was_saved() {
    let bench = Bench::new();
    let mut forms = saved_forms(&public_key(1));
    forms.push([b"# caf\xe9\n", public_key(1).as_bytes()].concat());
    for saved in forms {
        bench.write("key.pub", saved);
        let mut command = bench.command(&["ssh-key", "add", "-"]);
        Run::checked(command.stdin(File::open(bench.path("key.pub")).unwrap()).output().unwrap())
            .ok();
        let sent = bench.hetzner.requests("POST").pop().unwrap().body;
        assert_eq!(sent, json!({"name": "user-1@laptop", "public_key": public_key(1)}));
    }
}

#[test]
fn the_default_name_is_the_comment_even_in_latin1_or_else_the_fingerprint() {
    let bare = public_key(1).rsplit_once(' ').unwrap().0.to_owned();
    for (comment, name) in [(&b" ren\xe9\x92s key\r\n"[..], "rené?s key"), (b"", MD5)] {
        let bench = Bench::new();
        bench.write("key.pub", [bare.as_bytes(), comment].concat());
        let run = bench.run("ssh-key add key.pub --format json");
        assert_eq!(run.json()["name"], name);
        assert_eq!(run.json()["fingerprint"], MD5);
        assert_eq!(run.stderr.contains("read as Latin-1"), !comment.is_empty());
    }
}

#[test]
fn off_the_cloud_the_provider_must_be_named() {
    on_server(|bench, _| {
        std::fs::remove_dir_all("/sys/class/dmi").unwrap();
        bench.variables.retain(|name, _| !name.starts_with("METADATA_AGENT_"));
        bench.run("ssh-key list").fails(4, &["--provider hetzner"]);
        bench.run("ssh-key list --provider digitalocean").ok();
    });
}

#[test]
fn a_selector_picks_from_every_page() {
    let bench = Bench::new();
    for seed in 0..230 {
        let team = if seed % 2 == 0 { "dev" } else { "ops" };
        let name = format!("{team}-{seed}");
        bench.hetzner.api().ring.seed(seed, &name, json!({"team": team}));
        bench.digitalocean.api().ring.seed(seed, &name, json!({}));
    }
    let expected: Vec<_> = (1..230).step_by(2).map(|seed| format!("ops-{seed}")).collect();
    for options in ["--selector team=ops", "--selector ops-* --provider digitalocean"] {
        let run = bench.run(&format!("ssh-key list --format json {options}"));
        assert_eq!(run.column("name"), expected);
    }
    assert_eq!((bench.hetzner.requests("").len(), bench.digitalocean.requests("").len()), (3, 2));
}

#[test]
fn a_selector_holds_even_if_the_api_ignores_it() {
    let bench = Bench::new();
    bench.hetzner.api().ring.seed(1, "dev", json!({"team": "dev"}));
    let everything = json!({"ssh_keys": bench.hetzner.api().ring.keys});
    bench.hetzner.inject(Fault::always("", Response::json(200, everything)));
    assert_eq!(bench.run("ssh-key list --selector team=ops --format json").json(), json!([]));
}

#[test]
fn a_key_that_is_added_with_labels_matches_a_selector_even_if_it_was_there() {
    let bench = Bench::new();
    bench.write("key.pub", public_key(1));
    bench.run("ssh-key add key.pub --label team=ops --label example.com/a=").ok();
    assert!(bench.hetzner.requests("PUT").is_empty());
    let again = bench.run("ssh-key add key.pub --name other --label team=dev --format json").json();
    assert_eq!(again["labels"], json!({"example.com/a": "", "team": "dev"}));
    let picked = bench.run("ssh-key list --selector team=dev --format json");
    assert_eq!(picked.column("name"), ["user-1@laptop"]);
}

#[test]
fn the_list_is_sorted_on_request() {
    for provider in ["hetzner", "digitalocean"] {
        let bench = Bench::on(provider);
        for (seed, name) in (1..).zip(["b", "c", "a"]) {
            bench.hetzner.api().ring.seed(seed, name, json!({}));
            bench.digitalocean.api().ring.seed(seed, name, json!({}));
        }
        for (order, expected) in [("name", "abc"), ("name:desc", "cba"), ("-id", "acb")] {
            let run = bench.run(&format!("ssh-key list --format json --sort {order}"));
            assert_eq!(run.column("name").concat(), expected);
        }
        bench.run("ssh-key list --sort age").fails(2, &["cannot sort by \"age\"", "id, name"]);
    }
}
