//! The providers' APIs. Each thing that an API can do is a trait, in a module named after it; each
//! cloud is a folder that implements some of them over the shared [`client`].

pub mod addresses;
pub mod client;
mod digitalocean;
mod hetzner;
pub mod keys;
pub mod labels;
pub mod order;
pub mod selector;
pub mod servers;
pub mod tokens;
mod upcloud;

use std::path::Path;
use std::time::Instant;

use client::Service;
pub use client::{Client, Credential, Failure, Outcome};

use crate::error::Result;
use crate::provider::Provider;

pub static CLOUDS: [&Cloud; 3] = [&hetzner::CLOUD, &digitalocean::CLOUD, &upcloud::CLOUD];

/// One provider's API, and what it can do.
pub struct Cloud {
    /// As in [`Provider::name`].
    pub name: &'static str,
    pub service: &'static Service,
    pub keys: Option<&'static dyn keys::Keys>,
    pub own_server: Option<&'static dyn servers::OwnServer>,
    pub labelling: Option<&'static dyn labels::Labelling>,
    pub peers: Option<&'static dyn servers::Peers>,
    pub addresses: Option<&'static dyn addresses::Addresses>,
    pub tokens: Option<&'static dyn tokens::Tokens>,
}

impl Cloud {
    pub fn of(provider: &Provider) -> Option<&'static Self> {
        CLOUDS.into_iter().find(|cloud| cloud.name == provider.name)
    }

    /// The names of the clouds that have an ability.
    pub fn names_where(is_able: &dyn Fn(&Self) -> bool) -> Vec<&'static str> {
        CLOUDS.into_iter().filter(|cloud| is_able(cloud)).map(|cloud| cloud.name).collect()
    }

    pub fn credential(&self, token_file: Option<&Path>) -> Result<Option<Credential>> {
        Credential::find(self.service, token_file, &CLOUDS.map(|cloud| cloud.service))
    }

    /// Sends nothing.
    pub fn connect(&self, token_file: Option<&Path>, deadline: Instant) -> Result<Client> {
        let credential = self.credential(token_file)?;
        let credential = credential.ok_or_else(|| Credential::missing(self.service, token_file))?;
        Client::new(self.service, credential, deadline)
    }
}
