//! Replacing an API token.
