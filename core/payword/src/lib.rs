//! One-use tokens that identify a customer and pay, after Rivest and Shamir's PayWord (1996) and
//! Satoh and Itoh's "Single Sign On Architecture with Dynamic Tokens" (2004).
//!
//! This crate is internal to Tessera. Only the types that other crates export are kept by later
//! releases.
//!
//! This crate holds the formats and the rules, and does no I/O. [`provider`] and [`circulator`]
//! decide against a [`provider::Till`] and a [`circulator::Ledger`], which the services keep in the
//! store and the [`simulation`] keeps in memory.
//!
//! Applications use the `metering` feature of `asp-receiver`, and `tessera-circulator`.

mod bytes;
mod certificate;
mod chain;
pub mod circulator;
mod commitment;
pub mod http;
mod keys;
pub mod memory;
pub mod message;
pub mod provider;
mod refusal;
mod signed;
pub mod simulation;
mod spend;
mod spender;

pub use certificate::{ClientCertificate, Vouched};
pub use chain::{ChainId, Head, MAX_HASHES, MAX_LENGTH, MAX_UNITS, Status, Terms, Value};
pub use commitment::Commitment;
pub use keys::{ChainKey, Label, ProviderKey, Seed};
pub use refusal::Refusal;
pub use spend::{Purchase, Spend};
pub use spender::Spender;
