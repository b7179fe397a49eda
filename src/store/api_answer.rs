//! What the provider's API last said, and the moves that the metadata has yet to show. Every run
//! shares them, so an outage of the API loses nothing. A copy on disk stands in after a reboot.

use serde::{Deserialize, Serialize};

use super::{API_ANSWER, API_ANSWER_COPY};
use crate::error::{Error, Result};
use crate::instance::{Claim, Extras};

#[derive(Default, Serialize, Deserialize)]
pub struct ApiAnswer {
    instance_id: String,
    pub extras: Extras,
    /// Each with the uptime, in milliseconds, at which it was made.
    pub claims: Vec<(Claim, u64)>,
    /// The uptime, in milliseconds, at which this server last changed its own labels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub labels_set_at: Option<u64>,
}

impl ApiAnswer {
    pub fn load(instance_id: &str) -> Self {
        let stored = API_ANSWER.load().filter(|stored: &Self| stored.instance_id == instance_id);
        stored.unwrap_or_else(|| Self { instance_id: instance_id.to_owned(), ..Self::default() })
    }

    pub fn store(&self) -> Result<()> {
        API_ANSWER.store(self).map_err(|error| Error::failed(API_ANSWER.cannot_write(&error)))
    }

    /// What an earlier boot knew. Unlike [`Self::load`], it may be far out of date.
    pub fn load_copy(instance_id: &str) -> Option<Extras> {
        let copy: Self = API_ANSWER_COPY.load_copy()?;
        (copy.instance_id == instance_id).then_some(copy.extras)
    }

    /// Without the keys and the peers, which authorized_keys and /etc/hosts keep by themselves.
    pub fn store_copy(&self) {
        let extras = Extras { ssh_keys: None, peers: None, ..self.extras.clone() };
        if extras != Self::load_copy(&self.instance_id).unwrap_or_default() {
            let instance_id = self.instance_id.clone();
            API_ANSWER_COPY.store_copy(&Self { instance_id, extras, ..Self::default() });
        }
    }
}
