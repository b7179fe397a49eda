//! Three pretend clouds and a throwaway server on the real kernel, for the tests, the demo and the
//! benchmark. They need no root and no other program, and share no code with the agent.

mod checks;
pub mod clouds;
pub mod http;
pub mod server;
pub mod service;

pub use checks::{PATIENCE, assert_has, assert_lacks, eventually};
pub use clouds::digitalocean::{self, DigitalOcean};
pub use clouds::hetzner::{self, Hetzner, Network};
pub use clouds::keys::{self, ssh_key};
pub use clouds::upcloud::{self, UpCloud};
pub use clouds::{Cloud, Fleet, SECRET, SECRET_MARK};
pub use http::tls;
pub use server::kernel::{self, Kernel};
pub use server::process::{self, Daemon, Finished};
pub use server::{Server, namespace};
pub use service::{Reply, Service};
