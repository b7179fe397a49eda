//! A token file.
