//! Make keys, and exchange and pin certificates.
