//! The lines of the peers' block in /etc/hosts, and those for which the hooks last ran to their end.

use std::io;

use super::{HOOKED_PEER_HOSTS, PEER_HOSTS};

/// Returns whether they are news. No file stands for no lines.
pub fn store(lines: &[String]) -> io::Result<bool> {
    let text: String = lines.iter().map(|line| format!("{line}\n")).collect();
    let is_news = PEER_HOSTS.read().unwrap_or_default() != text.as_bytes();
    if is_news {
        PEER_HOSTS.write(text.as_bytes())?;
    }
    Ok(is_news)
}

/// The lines, if the hooks have yet to hear of them.
pub fn unhooked() -> Option<Vec<u8>> {
    let text = PEER_HOSTS.read()?;
    (text != HOOKED_PEER_HOSTS.read().unwrap_or_default()).then_some(text)
}

pub fn store_hooked(text: &[u8]) -> io::Result<()> {
    HOOKED_PEER_HOSTS.write(text)
}
