//! Writes the man pages and the shell completions: `cargo run --example manual -- DIR`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Command;
use clap_complete::{Generator, Shell};
use clap_mangen::Man;

/// The packages install the binary under both names.
const NAMES: [&str; 2] = ["agent", "metadata-agent"];

/// What the command definitions do not hold: exit codes, files and variables.
const REFERENCE: &str = include_str!("../packaging/reference.roff");

fn main() -> ExitCode {
    let Some(folder) = std::env::args_os().nth(1).map(PathBuf::from) else {
        eprintln!("usage: cargo run --example manual -- DIR");
        return ExitCode::from(2);
    };
    match write_manual(&folder) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("cannot write the manual to {}: {error}", folder.display());
            ExitCode::FAILURE
        }
    }
}

fn write_manual(folder: &Path) -> io::Result<()> {
    let command =
        metadata_agent::with_help(metadata_agent::command().disable_help_subcommand(true));
    write_pages(&command, &folder.join("man"), REFERENCE)?;

    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        for name in NAMES {
            // bash-completion looks for the bare name on every version.
            let file = if shell == Shell::Bash { name.to_owned() } else { shell.file_name(name) };
            let mut script = create(&folder.join(shell.to_string()), &file)?;
            let mut command = metadata_agent::command().name(name);
            clap_complete::generate(shell, &mut command, name, &mut script);
            if shell == Shell::Fish {
                // Its generator passes over the values of a positional argument.
                let get =
                    command.find_subcommand("get").into_iter().flat_map(Command::get_positionals);
                let keys = get
                    .flat_map(|key| key.get_possible_values())
                    .map(|key| key.get_name().to_owned());
                let keys = Vec::from_iter(keys).join(" ");
                writeln!(
                    script,
                    "complete -c {name} -n '__fish_seen_subcommand_from get wait' -f -a '{keys}'"
                )?;
            }
        }
    }
    Ok(())
}

/// One page for the command, and one for each command below it.
fn write_pages(command: &Command, folder: &Path, ending: &str) -> io::Result<()> {
    let source = concat!("metadata-agent ", env!("CARGO_PKG_VERSION"));
    let examples = command.get_after_help().unwrap_or_default().to_string();
    let man = Man::new(command.clone().after_help(None)).source(source).manual("metadata-agent");
    let mut page = create(folder, &man.get_filename())?;
    man.render(&mut page)?;
    let lines =
        examples.lines().skip(1).map(|line| line.trim().replace('-', "\\-").replace('\'', "\\(aq"));
    writeln!(page, ".SH EXAMPLES\n.nf\n{}\n.fi", Vec::from_iter(lines).join("\n"))?;
    page.write_all(ending.as_bytes())?;

    let mut visible = command.get_subcommands().filter(|below| !below.is_hide_set());
    visible.try_for_each(|below| write_pages(below, folder, ".SH \"SEE ALSO\"\n.BR agent (1)\n"))
}

fn create(folder: &Path, name: &str) -> io::Result<File> {
    fs::create_dir_all(folder)?;
    File::create(folder.join(name))
}
