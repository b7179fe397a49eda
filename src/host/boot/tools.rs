//! Calling the distribution's own programs. No shell is involved, and secrets go by standard input.

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use super::pipes;
use crate::host::{explain, process};
use crate::text::{join, printable};
use crate::waiting;

const MAX_COMPLAINT_CHARS: usize = 300;
/// What the unit may have been given in order to reach the network.
const INHERITED: [&str; 6] =
    ["http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"];

/// The caller's own PATH goes first, as it would in their shell.
fn search_path() -> String {
    let own = env::var("PATH").unwrap_or_default();
    let mut folders = Vec::new();
    for folder in own.split(':').chain(process::PATH.split(':')) {
        if folder.starts_with('/') && !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    folders.join(":")
}

pub fn find_all(name: &str) -> impl Iterator<Item = PathBuf> + use<> {
    let paths = Vec::from_iter(search_path().split(':').map(|folder| Path::new(folder).join(name)));
    let is_program = |found: fs::Metadata| found.is_file() && found.mode() & 0o111 != 0;
    paths.into_iter().filter(move |path| fs::metadata(path).is_ok_and(is_program))
}

pub fn exists(name: &str) -> bool {
    find_all(name).next().is_some()
}

/// With nothing of the agent's own environment, which may hold a token.
pub fn command(program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments).current_dir("/").stdin(Stdio::null()).env_clear();
    command.env("PATH", search_path()).env("HOME", "/root");
    command.envs(INHERITED.into_iter().filter_map(|name| Some((name, env::var_os(name)?))));
    command
}

/// Returns the standard output. The error ends with what the program said on standard error.
pub fn run(program: &str, arguments: &[&str]) -> Result<String, String> {
    capture(&mut command(program, arguments), b"")
}

/// As [`run`], for a command with more to it.
pub fn capture(command: &mut Command, input: &[u8]) -> Result<String, String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let done = waiting::during(&program, || pipes::exchange(command, input))
        .map_err(|error| cannot_start(&program, &error))?;
    let [output, errors] = [&done.stdout, &done.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    if done.status.success() {
        return Ok(output.into_owned());
    }
    let said = if errors.trim().is_empty() { output } else { errors };
    let lines = said.lines().map(str::trim).filter(|line| !line.is_empty());
    let said: String = join(lines, "; ").chars().take(MAX_COMPLAINT_CHARS).collect();
    let colon = if said.is_empty() { "" } else { ": " };
    Err(format!("{program} {}{colon}{}", ending(done.status), printable(&said)))
}

/// Completes a sentence about a program that has failed.
pub fn ending(status: std::process::ExitStatus) -> String {
    match status.code() {
        Some(code) => format!("exited with {code}"),
        None => format!("was ended by {status}"),
    }
}

pub fn cannot_start(program: &str, error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => format!("{program} is not installed; add it to the image"),
        _ => format!("{program} could not start: {}", explain(error)),
    }
}

pub fn has_systemd() -> bool {
    Path::new("/run/systemd/system").is_dir()
}

/// Shows text on the server's console, which the provider's panel displays.
pub fn tell_console(text: &str) -> io::Result<()> {
    use std::os::unix::fs::OpenOptionsExt;
    let flags = nix::libc::O_NOCTTY | nix::libc::O_NONBLOCK;
    let mut console = fs::File::options().append(true).custom_flags(flags).open("/dev/console")?;
    console.write_all(text.as_bytes())
}
