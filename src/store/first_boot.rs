//! How far the first boot has come.
