//! Checking user data.
