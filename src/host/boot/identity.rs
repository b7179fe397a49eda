//! The host keys and the machine id of a new server.
