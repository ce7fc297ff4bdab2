//! The back channel between processes.
