//! Moving an address to this server, or off it.
