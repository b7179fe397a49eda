//! The library behind the `agent` binary. Its interface is the command line, not this crate.

mod config;
mod error;
mod folder;
mod instance;
mod provider;
mod text;

/// Runs the agent with this process's arguments.
pub fn run() -> std::process::ExitCode {
    std::process::ExitCode::FAILURE
}
