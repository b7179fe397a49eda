//! The three clouds' metadata and APIs, for tests, the demo and the benchmarks.
