//! Signs, verifies, traces and archives the audit trail that the store keeps.
//!
//! Each record's hash covers the record before it, so a [`Checkpoint`], which signs one hash,
//! vouches for everything up to there. Whoever can write to the database can rebuild the hashes,
//! but not the signatures. They can still remove the checkpoints together with the records, which
//! only a checkpoint kept elsewhere reveals.

mod archive;
mod checkpoint;
mod error;
mod export;
mod pins;
mod signed;
mod trail;
mod walk;

pub use checkpoint::Checkpoint;
pub use error::{Error, Fault};
pub use export::Export;
pub use pins::record_pins;
pub use trail::{Trail, Verified};
pub use walk::Selection;
