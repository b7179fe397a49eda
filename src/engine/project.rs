//! Keys, labels and tokens in the provider's project.
