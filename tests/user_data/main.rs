//! `agent user-data check`, as its users call it.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use pretend_cloud::{Finished, Hetzner, Server, assert_has, assert_lacks};
use serde_json::{Value, json};

const AGENT: &str = env!("CARGO_BIN_EXE_agent");
const SLIP: &str = "#cloud-config\nntp: {}\nwrite_files:\n  - path: /a\n    permissions: 644\n";

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn command(arguments: &str) -> Command {
    let mut command = Command::new(AGENT);
    command.env_clear().args(["user-data", "check"]).args(arguments.split_whitespace());
    command
}

/// Runs in a folder where the file `data` holds `content`, which is also standard input.
fn check(content: &str, arguments: &str) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("data");
    fs::write(&file, content).unwrap();
    Finished::of(command(arguments).current_dir(&folder).stdin(fs::File::open(&file).unwrap()))
}

#[test]
fn a_clean_file_has_no_problems() {
    let clean = "#cloud-config\nruncmd: [id]\n";
    assert_eq!(check(clean, "data").exits(0).out, "No problems\n");
    assert_eq!(check(clean, "- --format json").json(), json!({"problems": [], "unsupported": []}));
}

#[test]
fn an_error_exits_with_1_in_both_formats() {
    let message = "`write_files.permissions` is the decimal number 644 in YAML, so cloud-init sets \
                   mode 01204; write '0644', in quotes";
    let printed = check(SLIP, "--format json data").exits(1);
    let problem = json!({"severity": "error", "line": 5, "message": message});
    let expected = json!({"problems": [problem], "unsupported": ["ntp"]});
    assert_eq!(
        (serde_json::from_str::<Value>(&printed.out).unwrap(), &*printed.err),
        (expected, "")
    );
    assert_has(&check(SLIP, "data").exits(1).out, &format!("data:5: error: {message}\n"));
}

#[test]
fn warnings_and_unsupported_keys_exit_with_0() {
    let printed = check("#cloud-config\npackages:\nntp: {}\n", "-").exits(0).out;
    assert_has(&printed, "user-data:2: warning: ");
    assert_has(&printed, "does not carry out: ntp\n1 warning\n");
}

#[test]
fn an_error_counts_even_if_nobody_reads_it() {
    let mut child = command("-").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(SLIP.as_bytes()).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn a_file_needs_no_valid_settings_but_must_be_readable() {
    check("#!/bin/sh\nnot TOML", "data --config data").exits(0);
    assert_has(&check("", "absent").exits(2).err, "cannot read absent");
    assert_has(&check("", "data --provider elsewhere").exits(2).err, "unknown provider");
    assert_has(&check("", "/dev/zero").exits(1).out, "16 MiB");
}

#[test]
fn the_size_limit_is_the_named_clouds() {
    let script = |size: usize| format!("#!{}", "x".repeat(size - 2));
    check(&script(32 << 10), "data --provider hetzner").exits(0);
    assert_has(&check(&script((32 << 10) + 1), "data --provider hetzner").exits(1).out, "32 KiB");
    assert_eq!(
        check(&script(64 << 10), "data --provider digitalocean").exits(0).out,
        "No problems\n"
    );
    assert_has(
        &check(&script((64 << 10) + 1), "data --provider digitalocean").exits(1).out,
        "64 KiB",
    );
}

#[test]
fn without_a_file_it_checks_the_servers_own_which_the_bare_command_prints() {
    let cloud =
        Hetzner { user_data: format!("{SLIP}password: [s3cret]\n").into(), ..Hetzner::default() };
    Server::for_test(AGENT, &cloud, |server| {
        let printed = server.agent("user-data check -vvv").exits(1);
        assert_has(&printed.out, "user-data:5: error: ");
        assert_lacks(&(printed.out + &printed.err), "s3cret");
        assert_eq!(server.agent("user-data").exits(0).out.as_bytes(), cloud.user_data);
    });
}

#[test]
fn of_the_judges_files_the_ordinary_are_served_and_the_slips_are_found() {
    for (folder, at_least) in [("ordinary", 25), ("slips", 10)] {
        let files = fs::read_dir(in_checkout("tests/system/judge").join(folder)).unwrap();
        let files: Vec<_> = files.map(|entry| entry.unwrap().path()).collect();
        assert!(files.len() >= at_least);
        for file in files {
            let printed = Finished::of(command("--format json").arg(&file)).out;
            let found: Value = serde_json::from_str(&printed).unwrap();
            assert_eq!(found["unsupported"], json!([]), "{file:?}");
            assert_eq!(found["problems"] == json!([]), folder == "ordinary", "{file:?}: {printed}");
        }
    }
}

#[test]
fn the_manuals_example_is_what_the_check_prints() {
    let page = fs::read_to_string(in_checkout("docs/user-data.md")).unwrap();
    let block = |start: &str| page.split_once(start).unwrap().1.split_once("```").unwrap().0;
    let expected = block("$ agent user-data check web.yaml\n").replace("web.yaml", "data");
    assert_eq!(check(block("```yaml\n"), "data").exits(1).out, expected);
}
