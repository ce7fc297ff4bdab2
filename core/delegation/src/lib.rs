//! Principals, tags and proofs of delegated authority.
