//! Changing this server's labels, and giving labels to a key.

use super::servers::Labels;
use super::{Client, Failure};

/// A label to set, or with no value to remove.
pub type Edit = (String, Option<String>);

pub trait Labelling: Sync {
    /// Says which of the cloud's rules a label breaks, without sending it.
    fn check(&self, key: &str, value: &str) -> Result<(), String>;

    /// Keeps the server's other labels, and returns all that it then has.
    fn edit(&self, client: &mut Client, id: &str, edits: &[Edit]) -> Result<Labels, Failure>;
}

pub fn edited(mut labels: Labels, edits: &[Edit]) -> Labels {
    for (key, value) in edits {
        match value {
            Some(value) => labels.insert(key.clone(), value.clone()),
            None => labels.remove(key),
        };
    }
    labels
}
