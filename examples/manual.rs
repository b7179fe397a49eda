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
    // The reference has the exit codes under their usual heading.
    let mut command = metadata_agent::command().after_help(None).disable_help_subcommand(true);
    command.build();
    write_pages(&command, &folder.join("man"), REFERENCE)?;

    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        for name in NAMES {
            // bash-completion looks for the bare name on every version.
            let file = if shell == Shell::Bash { name.to_owned() } else { shell.file_name(name) };
            let mut script = create(&folder.join(shell.to_string()), &file)?;
            let mut command = metadata_agent::command().name(name);
            clap_complete::generate(shell, &mut command, name, &mut script);
        }
    }
    Ok(())
}

/// One page for the command, and one for each command below it.
fn write_pages(command: &Command, folder: &Path, ending: &str) -> io::Result<()> {
    let source = concat!("metadata-agent ", env!("CARGO_PKG_VERSION"));
    let man = Man::new(command.clone()).source(source).manual("metadata-agent");
    let mut page = create(folder, &man.get_filename())?;
    man.render(&mut page)?;
    page.write_all(ending.as_bytes())?;

    let mut visible = command.get_subcommands().filter(|below| !below.is_hide_set());
    visible.try_for_each(|below| write_pages(below, folder, ".SH \"SEE ALSO\"\n.BR agent (1)\n"))
}

fn create(folder: &Path, name: &str) -> io::Result<File> {
    fs::create_dir_all(folder)?;
    File::create(folder.join(name))
}
