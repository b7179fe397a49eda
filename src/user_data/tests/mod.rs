//! From bytes to values and problems, through the one public function.

mod formats;
mod limits;
mod problems;
mod values;

use std::io::Write;

use base64::Engine;

use super::*;
use crate::instance::SshKey;

const HASH: &str = "$6$salt$digest";

/// The header is line 1. `=KEY` and `=HASH` stand for a valid one of each.
fn cloud_config(yaml: &str) -> UserData {
    let yaml = yaml.replace("=KEY", SshKey::example(1).as_str()).replace("=HASH", HASH);
    read(format!("#cloud-config\n{yaml}\n").as_bytes())
}

#[track_caller]
fn clean(yaml: &str) -> Config {
    let found = cloud_config(yaml);
    assert_eq!((found.problems, found.unsupported), (vec![], vec![]), "{yaml}");
    found.config
}

/// Asserts that there is this problem and no other, and whether an item failed by it.
#[track_caller]
fn assert_problem(found: &UserData, verdict: &str, line: usize, words: &str) {
    let [problem] = &found.problems[..] else { panic!("{words}: {:#?}", found.problems) };
    let name = if found.failures.is_empty() { problem.severity.name() } else { "failure" };
    assert_eq!((name, problem.line), (verdict, line), "{problem}");
    assert!(problem.message.contains(words), "no {words:?} in {problem}");
}

fn runcmd(found: &UserData) -> Vec<&str> {
    found.config.commands.runcmd.iter().map(|command| command.text.expose().as_str()).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn base64(bytes: &[u8]) -> String {
    base64::engine::general_purpose::STANDARD.encode(bytes)
}

/// Each part is its headers, an empty line and its body. The first starts in line 5.
fn multipart(parts: &[&str]) -> String {
    let parts: String = parts.iter().map(|part| format!("--B\r\n{part}\r\n")).collect();
    format!(
        "Content-Type: multipart/mixed; boundary=\"B\"\nMIME-Version: 1.0\r\n\r\n{parts}--B--\r\n"
    )
}
