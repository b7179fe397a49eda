//! The first boot.
