//! The circulator's rules: `issue` a chain, `answer` a provider, `book` what it collects, and
//! choose the [`Route`]. Each function must run as one transaction. Providers are named by their ids.

mod answer;
mod book;
mod issue;
mod ledger;
mod route;

pub use answer::{Ruling, answer};
pub use book::{Booked, book};
pub use issue::issue;
pub use ledger::{Booking, Chain, Ledger, Standing};
pub use route::Route;

/// The circulator's settings for spends.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// How many units spent elsewhere it hashes over before it collects them instead.
    pub gap: u32,
    /// Whether providers must ask about every spend of every chain.
    pub strict: bool,
    /// Whether a double spend freezes its chain.
    pub freeze: bool,
}
