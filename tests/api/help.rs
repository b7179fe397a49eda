//! The examples on the help pages of the commands that use an API.

use pretend_cloud::keys::public_key;
use serde_json::json;

use crate::bench::{Run, on_server};

#[test]
fn every_example_works_in_a_shell() {
    on_server(|bench, _| {
        bench.hetzner.api().add_server(3, json!({"role": "db"}), &[1]);
        bench.write("ops.pub", public_key(1));
        let token = bench.run("token create --name a --expires-in 1h --out spare --format json");
        bench.set("ID", token.json()["id"].as_str().unwrap());
        bench.set("PATH", "/run/bin");
        for command in ["peers", "ip", "label", "ssh-key", "token"] {
            let help = bench.run(&format!("{command} --help"));
            let lines = help.ok().split_once("Examples:").unwrap().1.lines();
            let examples: Vec<_> = lines.filter(|line| line.starts_with("  agent ")).collect();
            assert!(examples.len() >= 2, "{command}");
            for example in examples {
                let run =
                    Run::checked(bench.program("/bin/sh", &["-c", example]).output().unwrap());
                assert!(!run.ok().is_empty(), "{example}");
            }
        }
    });
}
