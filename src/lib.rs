//! The library behind the `agent` binary. Its interface is the command line, not this crate.

mod api;
mod cli;
mod config;
mod engine;
mod error;
mod facts;
mod fetch;
mod folder;
#[cfg(fuzzing)]
pub mod fuzzing;
mod host;
mod instance;
mod logging;
mod plan;
mod provider;
mod render;
mod store;
mod text;
mod user_data;
mod waiting;
mod watch;

/// Runs the agent with this process's arguments.
pub fn run() -> std::process::ExitCode {
    cli::run()
}

/// The command line's definition, from which the man pages and completions are made.
#[doc(hidden)]
pub fn command() -> clap::Command {
    cli::command()
}

/// That definition, built, with the help pages' groups and examples.
#[doc(hidden)]
pub fn with_help(command: clap::Command) -> clap::Command {
    cli::help::complete(command)
}
