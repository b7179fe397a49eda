//! The real binary on the real kernel, each test on a throwaway server of its own.

#[path = "../support/mod.rs"]
mod support;

mod bad_input;
mod digitalocean;
mod facts;
mod faults;
mod hooks;
mod hostname;
mod kills;
mod manual;
mod network;
mod properties;
mod render;
mod resolvers;
mod settings;
mod ssh;
mod stored;
mod upcloud;
mod watch;
