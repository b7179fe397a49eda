//! How much work user data may cause. Each limit holds for all of its parts together.

use std::cell::Cell;

/// Of the data as it comes, and again of all that gzip and YAML's aliases make of it.
pub const MAX_BYTES: usize = 16 << 20;
pub const MAX_MIME_DEPTH: usize = 8;
pub const MAX_PARTS: usize = 1000;
pub const MAX_YAML_DEPTH: usize = 32;
/// An alias counts as all that it stands for.
pub const MAX_VALUES: usize = 100_000;
/// In one mapping, and of users. It keeps the search for a repeated one short.
pub const MAX_KEYS: usize = 1000;

#[derive(Default)]
pub struct Budget {
    bytes: Cell<usize>,
    values: Cell<usize>,
}

impl Budget {
    pub fn bytes_left(&self) -> usize {
        MAX_BYTES.saturating_sub(self.bytes.get())
    }

    pub fn spend_bytes(&self, count: usize) -> Result<(), String> {
        self.bytes.set(self.bytes.get().saturating_add(count));
        if self.bytes.get() > MAX_BYTES { Err(too_large()) } else { Ok(()) }
    }

    pub fn spend_values(&self, count: usize) -> Result<(), String> {
        self.values.set(self.values.get().saturating_add(count));
        if self.values.get() > MAX_VALUES {
            return Err(format!(
                "the YAML has more values than the agent's limit of {MAX_VALUES}, with its \
                 aliases written out; use fewer"
            ));
        }
        Ok(())
    }
}

pub fn too_large() -> String {
    format!(
        "unpacked, the user data is larger than the agent's limit of {} MiB; let a command \
         download large files",
        MAX_BYTES >> 20
    )
}
