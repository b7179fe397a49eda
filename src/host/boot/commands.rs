//! Running the user's commands and the package managers, and taking the machine down.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::{Command, ExitStatus};

use super::tools;
use crate::host::files;
use crate::waiting;

pub const SHELL: &str = "/bin/sh";

pub fn parses(text: &str) -> bool {
    tools::capture(&mut tools::command(SHELL, &["-n"]), text.as_bytes()).is_ok()
}

/// Without a time limit, and with both kinds of output in `log`.
pub fn run_logged(command: &mut Command, log: &File) -> io::Result<ExitStatus> {
    command.stdout(log.try_clone()?).stderr(log.try_clone()?);
    waiting::during(command.get_program().to_string_lossy().into_owned(), || command.status())
}

/// The script lies at `path`, for root alone, only while it runs. As an argument it would be in
/// every user's list of processes.
pub fn run_script(
    path: &Path,
    body: &[u8],
    variables: &[(&str, &str)],
    log: &File,
) -> io::Result<ExitStatus> {
    files::remove(path)?;
    File::options().write(true).create_new(true).mode(0o700).open(path)?.write_all(body)?;
    let name = path.to_string_lossy();
    let mut command = match body.starts_with(b"#!") {
        true => tools::command(&name, &[]),
        false => tools::command(SHELL, &[&name]),
    };
    command.envs([("USER", "root"), ("LOGNAME", "root")]).envs(variables.iter().copied());
    command.envs(std::env::var_os("LANG").map(|locale| ("LANG", locale)));
    let outcome = match run_logged(&mut command, log) {
        // /var is mounted `noexec`, so do as the kernel would have.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            run_logged(&mut by_interpreter(&command, body), log)
        }
        outcome => outcome,
    };
    fs::remove_file(path).ok();
    outcome
}

fn by_interpreter(script: &Command, body: &[u8]) -> Command {
    let text = String::from_utf8_lossy(body);
    let first = text.lines().next().unwrap_or_default().trim_start_matches("#!").trim();
    let (program, argument) = first.split_once([' ', '\t']).unwrap_or((first, ""));
    let mut command = tools::command(program, &[]);
    command.args(Some(argument.trim()).filter(|it| !it.is_empty())).arg(script.get_program());
    command.envs(script.get_envs().filter_map(|(name, value)| Some((name, value?))));
    command
}

/// Brings to disk what a command wrote beside `file`, before the journal says that it is done.
pub fn sync_beside(file: &Path) {
    if let Some(Ok(folder)) = file.parent().map(File::open) {
        waiting::during("the disk", || nix::unistd::syncfs(folder)).ok();
    }
}

pub fn is_going_down() -> bool {
    let state = || tools::command("systemctl", &["is-system-running"]).output();
    tools::has_systemd() && state().is_ok_and(|output| output.stdout.starts_with(b"stopping"))
}

pub fn needs_reboot() -> bool {
    let signs = ["/var/run/reboot-required", "/run/reboot-required", "/run/reboot-needed"];
    signs.iter().any(|path| Path::new(path).exists())
}
