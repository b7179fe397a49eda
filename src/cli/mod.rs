//! The command line: a file for each command, with arguments in and output and exit code out.

mod apply;
mod boot;
mod changes;
mod facts;
mod get;
pub mod help;
mod image;
mod ip;
mod key;
mod label;
mod options;
mod output;
mod peers;
mod plan;
mod render;
mod revert;
mod snapshot;
mod ssh_key;
mod status;
mod table;
mod token;
mod user_data;
mod wait;
mod watch;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::ErrorKind::{DisplayHelp, DisplayHelpOnMissingArgumentOrSubcommand};
use clap::{CommandFactory, Parser, Subcommand};
use options::Options;

use crate::engine::Context;
use crate::error::{Exit, Result};
use crate::logging;

/// Configures a cloud server from its metadata, keeps it right, and gives facts to scripts
#[derive(Parser)]
#[command(name = "agent", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    options: Options,
}

// Deferred, so that `get` does not pay for building the other commands.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Print one fact
    Get(get::Args),
    /// Print all facts
    Facts(facts::Args),
    /// Show what `apply` would change
    Plan(plan::Args),
    /// Configure the server once
    Apply(apply::Args),
    /// Apply, then keep the server in step with its metadata
    Watch,
    /// Wait until a fact has a value, or an address can be bound
    Wait(wait::Args),
    /// Show how this server compares with its metadata, and what to do
    Status(status::Args),
    /// Remove the addresses, routes and marked blocks that the agent added
    Revert(revert::Args),
    /// Save the metadata, without secrets, for --from and bug reports
    Snapshot(snapshot::Args),
    /// Print the user data byte for byte, or check it
    UserData(user_data::Args),
    /// Do a new server's first boot, on an image without cloud-init
    Boot(boot::Args),
    /// Turn this server's disk into an image for new servers
    Image(image::Args),
    /// Write the network as files for a network manager
    Render(render::Args),
    /// List the other servers that match a selector of labels or tags
    Peers(peers::Args),
    /// Move a floating IP or an alias IP to this server, or off it
    Ip(ip::Args),
    /// Set or remove this server's labels (Hetzner)
    Label(label::Args),
    /// Manage the SSH keys of the account (DigitalOcean, Hetzner)
    SshKey(ssh_key::Args),
    /// Manage API tokens (UpCloud)
    Token(token::Args),
}

pub fn command() -> clap::Command {
    Cli::command()
}

pub fn run() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let cli = plain_call(&arguments).unwrap_or_else(|| parse(&arguments));
    logging::start(cli.options.verbosity());
    // `get` does so itself, once the facts file has failed it.
    if !matches!(cli.command, Command::Get(_)) {
        crate::host::nss::pin();
    }
    let outcome = dispatch(cli.command, &cli.options);
    let exit = outcome.map_or_else(
        |error| {
            if !error.message.is_empty() {
                logging::write(log::Level::Error, &error.message);
            }
            error.exit
        },
        |()| Exit::Done,
    );
    ExitCode::from(exit as u8)
}

fn parse(arguments: &[OsString]) -> Cli {
    Cli::try_parse_from(arguments).unwrap_or_else(|error| {
        let is_help =
            [DisplayHelp, DisplayHelpOnMissingArgumentOrSubcommand].contains(&error.kind());
        let with_examples =
            is_help.then(|| help::complete(command()).try_get_matches_from(arguments));
        let error = with_examples.and_then(Result::err).unwrap_or(error);
        error.print().ok();
        io::stderr().write_all(key::hint(&error).unwrap_or_default().as_bytes()).ok();
        std::process::exit(error.exit_code())
    })
}

/// The calls that scripts repeat and that the unit makes. To set up the parser would be most of a
/// `get`, and would stay in the daemon's memory.
fn plain_call(arguments: &[OsString]) -> Option<Cli> {
    let words: Vec<&str> =
        arguments.iter().skip(1).map(|word| word.to_str()).collect::<Option<_>>()?;
    let command = match words[..] {
        ["get", key] | ["get", key, "--fresh"] | ["get", "--fresh", key]
            if !key.starts_with('-') =>
        {
            Command::Get(get::Args { key: key.to_owned(), default: None, fresh: words.len() == 3 })
        }
        ["apply"] => Command::Apply(apply::Args::PLAIN),
        ["watch"] => Command::Watch,
        _ => return None,
    };
    Some(Cli { command, options: Options::default() })
}

fn dispatch(command: Command, options: &Options) -> Result<()> {
    let context = || options.context(&options.settings_files()?);
    match command {
        Command::Get(args) => get::run(args, &context()?),
        Command::Facts(args) => facts::run(args, &context()?),
        Command::Plan(args) => plan::run(args, &context()?),
        Command::Apply(args) => apply::run(args, &context()?),
        Command::Watch => watch::run(options),
        Command::Wait(args) => wait::run(args, &context()?),
        Command::Status(args) => status::run(args, &context()?),
        Command::Revert(args) => revert::run(args, &context()?),
        Command::Snapshot(args) => snapshot::run(args, &context()?),
        Command::UserData(args) => user_data::run(args, options),
        Command::Boot(args) => boot::run(args, &boot::context(options)?),
        Command::Image(args) => image::run(args, &context()?),
        Command::Label(args) => label::run(args, &context()?),
        Command::Render(args) => render::run(args, &context()?),
        Command::Peers(args) => peers::run(args, &context()?),
        Command::Ip(args) => ip::run(args, &context()?),
        Command::SshKey(args) => ssh_key::run(args, &context()?),
        Command::Token(args) => token::run(args, &context()?),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_definitions_are_consistent() {
        command().debug_assert();
    }

    #[test]
    fn the_short_cut_agrees_with_the_parser() {
        let call = |line: &str| Vec::from_iter(line.split(' ').map(OsString::from));
        for plain in ["get region", "get region --fresh", "get --fresh region", "apply", "watch"] {
            let words = call(&format!("agent {plain}"));
            let (short, long) = (plain_call(&words).unwrap(), Cli::parse_from(words));
            assert!(short.options == long.options);
            match (short.command, long.command) {
                (Command::Get(short), Command::Get(long)) => assert!(short == long),
                (Command::Apply(short), Command::Apply(long)) => assert!(short == long),
                (Command::Watch, Command::Watch) => {}
                _ => panic!("{plain} is taken for another command"),
            }
        }
        for other in ["get --help", "get --fresh", "get -v --fresh", "wait region", "apply -q"] {
            assert!(plain_call(&call(&format!("agent {other}"))).is_none(), "{other}");
        }
    }
}
