//! The real binary on the real kernel, each test on a throwaway server of its own.

mod support {
    pub use pretend_cloud::*;

    pub fn on_server(cloud: &(impl Cloud + Sync), test: impl FnOnce(&Server) + Send) {
        Server::for_test(env!("CARGO_BIN_EXE_agent"), cloud, test);
    }
}

mod bad_input;
mod digitalocean;
mod facts;
mod faults;
mod health;
mod help;
mod hooks;
mod hostname;
mod kills;
mod layout;
mod manual;
mod network;
mod no_fights;
mod odd_values;
mod others_traffic;
mod properties;
mod render;
mod resolvers;
mod settings;
mod ssh;
mod stored;
mod upcloud;
mod watch;
