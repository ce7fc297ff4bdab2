//! Strict XML reading, signature and encryption.
