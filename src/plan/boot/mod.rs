//! What the first boot is to do: a module for each step, and the journal that says what is due.

pub mod disk;
pub mod identity;
pub mod journal;
mod task;
pub mod volumes;

pub use task::{Step, Task};
