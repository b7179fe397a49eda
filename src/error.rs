//! The one error type: a message for the operator and the exit code that goes with it.

use std::fmt;

/// The documented exit codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    NoValue = 3,
    NoMetadata = 4,
    Differs = 5,
}

/// The message gives the cause, then the remedy. It is empty when all has been said already.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    pub exit: Exit,
    pub message: String,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub fn failed(message: impl Into<String>) -> Self {
        Self::new(Exit::Failed, message.into())
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(Exit::Usage, message.into())
    }

    pub fn no_value(message: impl Into<String>) -> Self {
        Self::new(Exit::NoValue, message.into())
    }

    pub fn no_metadata(message: impl Into<String>) -> Self {
        Self::new(Exit::NoMetadata, message.into())
    }

    pub fn silent(exit: Exit) -> Self {
        Self::new(exit, String::new())
    }

    fn new(exit: Exit, message: String) -> Self {
        Self { exit, message }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
