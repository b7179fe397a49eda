//! User data: bytes to checked parts and keys. No I/O.
