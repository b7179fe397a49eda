//! A mark that stands from before systemd-resolved's drop-in changes until that service has heard.

use std::io;

use super::RESOLVER_RELOAD;

pub fn is_due() -> bool {
    RESOLVER_RELOAD.exists()
}

pub fn set_due(is_due: bool) -> io::Result<()> {
    if is_due { RESOLVER_RELOAD.write(b"") } else { RESOLVER_RELOAD.remove() }
}
