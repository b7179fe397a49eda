//! Growing the root partition and its file system.
