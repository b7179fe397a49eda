//! Colour for a terminal.

use std::io::IsTerminal;

#[derive(Clone, Copy)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
}

/// Paints only where that is wanted.
#[derive(Clone, Copy)]
pub struct Brush(bool);

impl Brush {
    /// As <https://no-color.org> asks.
    pub fn for_stream(stream: impl IsTerminal) -> Self {
        Self(
            stream.is_terminal()
                && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
                && std::env::var_os("TERM").is_none_or(|term| term != "dumb"),
        )
    }

    pub fn paint(self, colour: Colour, text: &str) -> String {
        if self.0 { format!("\x1b[{}m{text}\x1b[0m", colour as u8) } else { text.to_owned() }
    }
}
