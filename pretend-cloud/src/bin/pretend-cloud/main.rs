//! The pretend clouds as a program, for the system tests.

mod apis;
mod metadata;

use std::io;
use std::process::ExitCode;

const USAGE: &str = "\
usage: pretend-cloud documents            prints the documents of the server described on stdin
       pretend-cloud metadata ADDRESS     is that server's metadata service
       pretend-cloud apis ADDRESS FOLDER COUNT
                                          is the three APIs, each with COUNT more servers than it
                                          usually has, and writes their tokens to FOLDER";

fn main() -> io::Result<ExitCode> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["documents"] => metadata::print_documents()?,
        ["metadata", address] => metadata::serve(address)?,
        ["apis", address, folder, more] => {
            apis::serve(address, folder.as_ref(), more.parse().map_err(io::Error::other)?)?;
        }
        _ => {
            eprintln!("{USAGE}");
            return Ok(ExitCode::from(2));
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn wait_to_be_killed() -> ! {
    loop {
        std::thread::park();
    }
}
