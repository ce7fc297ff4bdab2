//! Grants and proofs through the commands.
