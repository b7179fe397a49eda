//! Results on standard output.

use std::io::{self, ErrorKind, IsTerminal, Write};

use crate::error::{Error, Exit, Result};
use crate::text::colour::Brush;
use crate::text::printable;

#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum TextOrJson {
    #[default]
    Text,
    Json,
}

/// Control characters reach a pipe as they are, and a terminal only escaped.
pub fn print(text: impl AsRef<str>) -> Result<()> {
    let text = text.as_ref();
    if text.chars().any(|c| c.is_control() && c != '\n') && io::stdout().is_terminal() {
        return print_bytes(crate::text::join(text.split('\n').map(printable), "\n").as_bytes());
    }
    print_bytes(text.as_bytes())
}

pub fn print_bytes(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(bytes).and_then(|()| out.flush()).map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => Error::silent(Exit::Done),
        _ => Error::failed(format!("cannot write the result: {error}")),
    })
}

pub fn brush() -> Brush {
    Brush::for_stream(io::stdout())
}
