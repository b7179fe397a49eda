//! Where the readers note what they find.

use std::cell::RefCell;
use std::fmt;

use super::limits::Budget;
use super::{Area, Failure, Problem, Severity, UserData};

/// A line of the user data.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Place {
    pub line: usize,
    /// In an encoded MIME part, whose lines the file does not show: the line once it is decoded.
    pub decoded_line: Option<usize>,
}

impl Place {
    pub const START: Self = Self::at(1);

    pub const fn at(line: usize) -> Self {
        Self { line, decoded_line: None }
    }

    pub fn below(self, lines: usize) -> Self {
        match self.decoded_line {
            Some(line) => Self { decoded_line: Some(line + lines), ..self },
            None => Self::at(self.line + lines),
        }
    }

    /// The place of `rest`, which is the end of the `text` that starts here.
    pub fn of_rest(self, text: &[u8], rest: &[u8]) -> Self {
        self.below(text[..text.len() - rest.len()].iter().filter(|byte| **byte == b'\n').count())
    }

    pub fn decoded(self) -> Self {
        Self { decoded_line: Some(1), ..self }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.decoded_line {
            Some(inner) => write!(f, "line {inner} of the encoded part at line {}", self.line),
            None => write!(f, "line {}", self.line),
        }
    }
}

/// Proof that a failure has been noted, so that no item is dropped in silence.
pub struct Failed(());

pub type Checked<T> = Result<T, Failed>;

#[derive(Default)]
pub struct Report {
    found: RefCell<UserData>,
    pub budget: Budget,
}

impl Report {
    pub fn warn(&self, place: Place, message: &str) {
        self.note(Severity::Warning, place, message);
    }

    /// cloud-init gets it wrong, but the agent can go on.
    pub fn error(&self, place: Place, message: &str) {
        self.note(Severity::Error, place, message);
    }

    /// The agent leaves the item out.
    pub fn fail(&self, area: Area, place: Place, message: &str) -> Failed {
        let cause = self.note(Severity::Error, place, message);
        self.found.borrow_mut().failures.push(Failure { area, line: place.line, cause });
        Failed(())
    }

    pub fn unsupported(&self, name: &str) {
        let names = &mut self.found.borrow_mut().unsupported;
        if !names.iter().any(|known| known == name) {
            names.push(name.to_owned());
        }
    }

    pub fn is_unsupported(&self, name: &str) -> bool {
        self.found.borrow().unsupported.iter().any(|known| known == name)
    }

    pub fn unknown(&self, name: String) {
        self.found.borrow_mut().unknown.push(name);
    }

    pub fn finish(self) -> UserData {
        let mut found = self.found.into_inner();
        // An alias repeats its anchor's problems.
        found.problems.sort_by_key(|problem| problem.line);
        found.problems.dedup();
        found.unknown.sort();
        found.unknown.dedup();
        found
    }

    fn note(&self, severity: Severity, place: Place, message: &str) -> String {
        let message = match place.decoded_line {
            Some(line) => format!("in line {line} of this part, once decoded: {message}"),
            None => message.to_owned(),
        };
        let problem = Problem { severity, line: place.line, message: message.clone() };
        self.found.borrow_mut().problems.push(problem);
        message
    }
}
