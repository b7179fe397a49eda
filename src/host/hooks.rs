//! The operator's programs that run after the facts change.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use super::process;

const FOLDER: &str = "/etc/metadata-agent/hooks.d";
/// What editors and package managers leave beside a file.
const LEFTOVER_ENDINGS: [&str; 9] = [
    "~",
    ".bak",
    ".disabled",
    ".dpkg-old",
    ".dpkg-new",
    ".dpkg-dist",
    ".rpmnew",
    ".rpmsave",
    ".rpmorig",
];

/// Runs each hook in name order. Their environment is `variables` and a PATH, and nothing of the
/// agent's own, which may hold a token.
pub fn run_all(variables: &[(String, String)], limit: Duration) {
    let hooks = match crate::folder::sorted_entries(Path::new(FOLDER)) {
        Ok(hooks) => hooks,
        Err(error) if error.kind() == ErrorKind::NotFound => return,
        Err(error) => return log::warn!("cannot read {FOLDER}: {}", super::explain(&error)),
    };
    for hook in hooks {
        let name = hook.to_string_lossy();
        if LEFTOVER_ENDINGS.iter().any(|ending| name.ends_with(ending)) {
            continue;
        }
        match refusal(&hook) {
            Ok(None) => {}
            Ok(Some(reason)) => {
                log::warn!("refusing to run hook {name}: {reason}");
                continue;
            }
            Err(error) => {
                log::warn!("cannot run hook {name}: {}", super::explain(&error));
                continue;
            }
        }
        crate::logging::debug!("running hook {name}");
        let mut command = Command::new(&hook);
        command.env_clear().env("PATH", process::PATH).envs(variables.iter().cloned());
        // Standard output is for the agent's own results.
        if let Err(problem) = process::run(command.current_dir("/").stdout(io::stderr()), limit) {
            log::warn!("hook {name} {problem}");
        }
    }
}

/// Why a hook may not run: whoever can change it, or a folder above it, would become root.
fn refusal(hook: &Path) -> io::Result<Option<String>> {
    let real = fs::canonicalize(hook)?;
    let found = fs::metadata(&real)?;
    if !found.is_file() || found.mode() & 0o111 == 0 {
        return Ok(Some("it is not an executable file; chmod +x it, or move it away".to_owned()));
    }
    // In a user namespace the root folder's owner is not 0, yet is as trusted.
    let trusted = [0, nix::unistd::geteuid().as_raw(), fs::metadata("/")?.uid()];
    for path in real.ancestors().chain(hook.ancestors().skip(1)) {
        let found = fs::metadata(path)?;
        let is_sticky_folder = found.is_dir() && found.mode() & 0o1000 != 0;
        if !trusted.contains(&found.uid()) {
            return Ok(Some(format!(
                "{} belongs to another user; chown it to root",
                path.display()
            )));
        }
        if found.mode() & 0o022 != 0 && !is_sticky_folder {
            return Ok(Some(format!("others can write to {}; chmod go-w it", path.display())));
        }
    }
    Ok(None)
}
