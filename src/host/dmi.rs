//! What the firmware says about this machine.

use super::read_word;
use crate::provider::{self, Provider};

const FOLDER: &str = "/sys/class/dmi/id";

pub fn provider() -> Option<&'static Provider> {
    let vendor = read_word(format!("{FOLDER}/sys_vendor"))?;
    provider::ALL.into_iter().find(|provider| provider.vendor == vendor)
}

/// This machine's id on the cloud that it runs in. Only root can read it.
pub fn instance_id(provider: &Provider) -> Option<String> {
    let id = read_word(format!("{FOLDER}/{}", provider.id_file))?;
    // Firmware fills an unset field with words such as "Not Specified".
    let is_id = !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    is_id.then_some(id)
}
