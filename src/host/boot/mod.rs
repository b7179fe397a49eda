//! What the first boot reads and changes on this machine. Errors are whole causes, for a message.

pub mod cloud_init;
pub mod disk;
pub mod identity;
pub mod tools;
pub mod volumes;
