//! One-use tokens that identify a customer and pay, after Rivest and Shamir's PayWord (1996) and
//! Satoh and Itoh's "Single Sign On Architecture with Dynamic Tokens" (2004).
//!
//! Later releases keep the items that are listed here. The hidden ones are for other Tessera crates.
//!
//! This crate holds the formats and the rules, and does no I/O. [`provider`] and [`circulator`]
//! decide against a [`provider::Till`] and a [`circulator::Ledger`], which the services keep in the
//! store and the [`simulation`] keeps in memory.
//!
//! Applications use the `metering` feature of `asp-receiver`, and `tessera-circulator`.

mod bytes;
mod certificate;
mod chain;
#[doc(hidden)]
pub mod circulator;
mod commitment;
#[doc(hidden)]
pub mod http;
mod keys;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod message;
#[doc(hidden)]
pub mod provider;
mod purse;
mod refusal;
mod signed;
#[doc(hidden)]
pub mod simulation;
mod spend;

pub use certificate::ClientCertificate;
pub use chain::{ChainId, Terms};

// For other Tessera crates only.
#[doc(hidden)]
pub use crate::{
    certificate::Vouched,
    chain::{Head, MAX_HASHES, MAX_LENGTH, MAX_UNITS, Status, Value},
    commitment::Commitment,
    keys::{ChainKey, Label, ProviderKey, Seed},
    purse::Purse,
    refusal::Refusal,
    spend::{Purchase, Spend},
};
