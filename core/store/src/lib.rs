//! Everything a Tessera node remembers, in SQLite or PostgreSQL behind one API.
//!
//! Every call blocks, and a write is on disk when it returns. An [`Error`] means that the
//! answer is unknown, so callers fail closed. Times are passed in and kept to the millisecond.
//!
//! ```no_run
//! # fn main() -> Result<(), tessera_store::Error> {
//! # let expiry = jiff::Timestamp::MAX;
//! let store = tessera_store::Store::open("sqlite:provider/tessera.db")?;
//! assert!(store.use_once("token:https://bank.example", "_7f3a", expiry)?);
//! assert!(!store.use_once("token:https://bank.example", "_7f3a", expiry)?);
//! # Ok(()) }
//! ```

mod areas;
mod database;
mod error;
#[cfg(feature = "postgres")]
mod foreign;
mod key;
mod migrate;
mod store;
mod sweep;

pub use areas::audit::{Event, Link, Record, Tally};
pub use areas::handoffs::{Handoff, Handoffs};
#[cfg(feature = "metering")]
pub use areas::metering::{
    accounts::{Side, Turnover},
    ledger::StoredLedger,
    till::StoredTill,
};
pub use areas::outbox::{Letter, Notice, Queued};
pub use areas::replies::{Attempt, Earlier, Turn};
pub use areas::sealed::{Lease, SessionId};
pub use areas::sessions::Session;
pub use error::Error;
#[cfg(feature = "postgres")]
pub use foreign::ForeignPostgres;
pub use store::Store;
pub use sweep::Sweeper;
