//! Tests across crates and against other implementations.
