//! The project's SSH keys, which a label selector picks.

use super::{Hetzner, Project, labels};
use crate::api::client::escaped;
use crate::api::keys::{AccountKey, Keys};
use crate::api::{Client, Failure};

impl Keys for Hetzner {
    fn path(&self) -> &'static str {
        "/ssh_keys"
    }

    fn check_selector(&self, text: &str) -> Result<(), String> {
        labels::selector(text).map(drop)
    }

    fn list(&self, client: &mut Client, text: Option<&str>) -> Result<Vec<AccountKey>, Failure> {
        let selector = labels::selector(text.unwrap_or_default()).map_err(Failure::refused)?;
        let mut keys = list(client, &labels::query(&selector))?;
        // These keys may log in, so a filter that got lost on the way must not widen the list.
        keys.retain(|key| selector.matches(&key.labels()));
        Ok(keys)
    }

    fn by_md5(&self, client: &mut Client, md5: &str) -> Result<Option<AccountKey>, Failure> {
        let keys = list(client, &format!("fingerprint={}&", escaped(md5)))?;
        Ok(keys.into_iter().find(|key| key.fingerprint == md5))
    }
}

fn list(client: &mut Client, filter: &str) -> Result<Vec<AccountKey>, Failure> {
    Project(client).list("ssh_keys", filter, |key: &AccountKey| key.id.to_string())
}
