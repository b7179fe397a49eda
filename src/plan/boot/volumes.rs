//! Mounting the cloud's attached volumes.
