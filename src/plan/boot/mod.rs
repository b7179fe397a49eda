//! The changes of a first boot.
