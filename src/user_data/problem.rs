//! What can be wrong with user data. No message holds a secret or a control character.

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// cloud-init would lose or misread something. The agent may still know what was meant.
    Error,
    Warning,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub severity: Severity,
    /// From 1, in the unpacked text. Within an encoded MIME part it is that part's first line.
    pub line: usize,
    pub message: String,
}

/// The step of the first boot that an item belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Area {
    /// A whole part or an unknown key, and so no one step.
    Input,
    Files,
    Users,
    System,
    Packages,
    Commands,
}

/// An item that the first boot reports as failed, without trying it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    pub area: Area,
    pub line: usize,
    pub cause: String,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.message)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.cause)
    }
}
