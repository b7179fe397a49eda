//! What a first boot reads and changes.
