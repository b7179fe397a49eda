//! The real binary on the real kernel, each test on a throwaway server of its own.

#[path = "../support/mod.rs"]
mod support;

mod network;
