//! Asking sudo and sshd about a file before it goes in.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::{read_text, tools};
use crate::plan::boot::logins::{Policy, sets};
use crate::plan::sshd::{fits, split};

pub const SSHD_CONFIG: &str = "/etc/ssh/sshd_config";
const MAX_INCLUDE_DEPTH: usize = 4;

/// A path, and the text that it is about to get.
pub type Candidate<'a> = (&'a str, &'a str);

/// Passes where sudo is not installed.
pub fn check_sudoers(content: &[u8]) -> Result<(), String> {
    if !tools::exists("visudo") {
        return Ok(());
    }
    let outcome =
        tools::capture(&mut tools::command("visudo", &["-c", "-f", "/dev/stdin"]), content);
    // Its later lines repeat the file's, which others may not read.
    outcome.map(drop).map_err(|cause| {
        let first = cause.split("; ").next().unwrap_or_default();
        first.replace("/dev/stdin:", "line ") + "; correct the rule"
    })
}

/// Judges the file together with sshd's other settings. Passes where sshd is not installed.
pub fn check_sshd(candidate: Candidate) -> Result<(), String> {
    let Some(sshd) = tools::find_all("sshd").next() else { return Ok(()) };
    let check = |text: &str| {
        let mut command = tools::command(&sshd.to_string_lossy(), &["-t", "-f", "/dev/stdin"]);
        // sshd looks for these once it has accepted the settings, and its unit may yet make them.
        let is_beside_the_point = |cause: &str| {
            cause.contains("privilege separation directory")
                || cause.contains("no hostkeys available") && !sets(candidate.1, "hostkey")
        };
        let input = nameless_file(text).map_or(text, |file| {
            command.stdin(file);
            ""
        });
        match tools::capture(&mut command, input.as_bytes()) {
            Err(cause) if !is_beside_the_point(&cause) => Err(without_places(&cause)),
            _ => Ok(()),
        }
    };
    match is_read_by_sshd(candidate.0).then(|| check(&sshd_settings(Some(candidate)))) {
        Some(Ok(())) => Ok(()),
        // A fault that is there already is not this file's.
        Some(Err(cause)) if check(&sshd_settings(None)).is_ok() => Err(cause),
        _ => check(candidate.1),
    }
}

/// Under SELinux, sshd may open what is labelled like its settings, and no pipe.
fn nameless_file(text: &str) -> io::Result<File> {
    let mut options = File::options();
    let mut file =
        options.write(true).mode(0o600).custom_flags(nix::libc::O_TMPFILE).open("/etc/ssh")?;
    file.write_all(text.as_bytes())?;
    File::open(format!("/proc/self/fd/{}", file.as_raw_fd()))
}

/// sshd's line numbers are those of all its files joined, and so would mislead.
fn without_places(cause: &str) -> String {
    let mut parts = cause.split("/dev/stdin");
    let start = parts.next().unwrap_or_default().to_owned();
    let rest = parts.next().unwrap_or_default().trim_start_matches([':', ' ']);
    let rest =
        rest.strip_prefix("line ").and_then(|it| it.split_once(": ")).map_or(rest, |it| it.1);
    format!("{start}{}; correct the setting", rest.trim_end_matches([';', ' ']))
}

pub fn is_read_by_sshd(path: &str) -> bool {
    const PROBE: &str = "# metadata-agent probe";
    sshd_settings(Some((path, PROBE))).contains(PROBE)
}

pub fn sshd_policy(candidate: Option<Candidate>) -> Policy {
    let mut policy = Policy { main: content_of(SSHD_CONFIG, candidate), included: Vec::new() };
    join(&policy.main, candidate, 0, &mut policy.included);
    // An sshd that a package brings later will use PAM, as every distribution's does.
    if !tools::exists("sshd") {
        policy.main += "\nMatch all\nUsePAM yes\n";
    }
    policy
}

/// All that sshd would read, as one text.
fn sshd_settings(candidate: Option<Candidate>) -> String {
    join(&content_of(SSHD_CONFIG, candidate), candidate, 0, &mut Vec::new())
}

fn content_of(path: &str, candidate: Option<Candidate>) -> String {
    match candidate {
        Some((replaced, content)) if replaced == path => content.to_owned(),
        _ => read_text(path),
    }
}

/// `content` with its includes filled in, which are also added to `included`.
fn join(
    content: &str,
    candidate: Option<Candidate>,
    depth: usize,
    included: &mut Vec<(String, Vec<String>)>,
) -> String {
    let mut text = String::new();
    for line in content.lines() {
        match split(line) {
            Some((keyword, patterns)) if keyword == "include" && depth < MAX_INCLUDE_DEPTH => {
                for pattern in patterns {
                    let paths = expand(&pattern, candidate);
                    let files = Vec::from_iter(paths.iter().map(|it| content_of(it, candidate)));
                    text.extend(files.iter().map(|it| join(it, candidate, depth + 1, included)));
                    included.push((pattern, files));
                }
            }
            _ => text.extend([line, "\n"]),
        }
    }
    // A block ends with its file.
    if depth > 0 && sets(content, "match") {
        text.push_str("Match all\n");
    }
    text
}

fn expand(pattern: &str, candidate: Option<Candidate>) -> Vec<String> {
    let pattern = Path::new("/etc/ssh").join(pattern);
    let Some(folder) = pattern.parent() else { return Vec::new() };
    let mut paths = crate::folder::sorted_entries(folder).unwrap_or_default();
    paths.extend(candidate.map(|(path, _)| path.into()));
    let paths = paths.iter().filter(|path| path.parent() == Some(folder));
    let paths = paths.map(|path| path.to_string_lossy().into_owned());
    paths.filter(|path| fits(&pattern.to_string_lossy(), path)).collect()
}

/// Has a running sshd read its settings again. It may be waiting for this very run, so no answer
/// is awaited.
pub fn reload_sshd() {
    let is_running = |unit: &&str| tools::run("systemctl", &["is-active", "--quiet", unit]).is_ok();
    if tools::has_systemd()
        && let Some(unit) = ["ssh.service", "sshd.service"].into_iter().find(is_running)
        && let Err(cause) = tools::run("systemctl", &["--no-block", "try-reload-or-restart", unit])
    {
        log::warn!("sshd keeps its old settings until it restarts: {cause}");
    }
}
