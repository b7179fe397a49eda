//! Feeding a program and reading its answers.
//!
//! These are pipes because SELinux lets a confined tool inherit little else. A daemon that the
//! program starts may hold them open, so it is the program's end that counts, not theirs.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::process::{Command, Output, Stdio};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};

/// How soon the program's end is noticed while another holds the pipes.
const LOOK_MILLISECONDS: u8 = 20;

/// Without `input`, the command keeps the standard input that it has.
pub fn exchange(command: &mut Command, mut input: &[u8]) -> io::Result<Output> {
    if !input.is_empty() {
        command.stdin(Stdio::piped());
    }
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let mut feed = unblocked(child.stdin.take().map(OwnedFd::from))?;
    let mut sources = [
        unblocked(child.stdout.take().map(OwnedFd::from))?,
        unblocked(child.stderr.take().map(OwnedFd::from))?,
    ];
    let mut answers = [Vec::new(), Vec::new()];
    let status = loop {
        let ending = child.try_wait()?;
        for (source, answer) in sources.iter_mut().zip(&mut answers) {
            source.take_if(|pipe| !must_wait(&pipe.read_to_end(answer)));
        }
        feed.take_if(|pipe| {
            let written = pipe.write(input).inspect(|count| input = &input[*count..]);
            input.is_empty() || written.is_err() && !must_wait(&written)
        });
        let mut open = Vec::from_iter(feed.iter().map(|it| waiting_for(it, PollFlags::POLLOUT)));
        open.extend(sources.iter().flatten().map(|it| waiting_for(it, PollFlags::POLLIN)));
        match ending {
            Some(status) => break status,
            None if open.is_empty() => break child.wait()?,
            None => poll(&mut open, LOOK_MILLISECONDS).ok(),
        };
    };
    let [stdout, stderr] = answers;
    Ok(Output { status, stdout, stderr })
}

fn unblocked(pipe: Option<OwnedFd>) -> io::Result<Option<File>> {
    let Some(pipe) = pipe else { return Ok(None) };
    fcntl(&pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    Ok(Some(pipe.into()))
}

fn must_wait(outcome: &io::Result<usize>) -> bool {
    outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

fn waiting_for(pipe: &File, event: PollFlags) -> PollFd<'_> {
    PollFd::new(pipe.as_fd(), event)
}

#[cfg(test)]
mod tests {
    use nix::sys::signal::{Signal, kill};
    use nix::unistd::Pid;

    use super::*;

    fn shell(script: &str, input: &[u8]) -> Output {
        exchange(Command::new("sh").args(["-c", script]), input).unwrap()
    }

    #[test]
    fn carries_more_than_a_pipe_holds_in_every_direction() {
        let input = b"line\n".repeat(200_000);
        let echoed = shell("tee /dev/stderr", &input);
        assert!(echoed.stdout == input && echoed.stderr == input);
        assert_eq!(shell("exit 3", &input).status.code(), Some(3));
    }

    #[test]
    fn does_not_wait_for_a_daemon_that_holds_the_pipes() {
        let said = String::from_utf8(shell("sleep 600 & echo $!", b"unread").stdout).unwrap();
        kill(Pid::from_raw(said.trim().parse().unwrap()), Signal::SIGKILL).unwrap();
    }
}
