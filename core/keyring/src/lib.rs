//! Keys, certificates, partners and algorithm policy.
