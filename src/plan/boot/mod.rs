//! What the first boot is to do: a module for each step, and the journal that says what is due.

pub mod accounts;
pub mod commands;
pub mod disk;
pub mod files;
pub mod hostname;
pub mod identity;
pub mod journal;
pub mod keys;
pub mod locale;
pub mod logins;
pub mod mounts;
pub mod packages;
pub mod progress;
mod task;
pub mod users;
pub mod volumes;

pub use task::{Step, Task};
