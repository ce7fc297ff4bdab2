//! Metered access: the bank's [`Circulator`], and the client's [`Wallet`].
//!
//! Providers use the `metering` feature of `asp-receiver`. The manual is `docs/metering.md`.
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use tessera_circulator::{Request, Wallet};
//!
//! let wallet = Wallet::open("wallet")?;
//! let certificate = std::fs::read_to_string("alice.cert")?.parse()?;
//! wallet.draw("https://bank.example", &certificate, 500)?;
//! let report = wallet.buy(&Request::get("https://reports.example/report")?, 25)?;
//! println!("{} bytes for {:?}", report.body.len(), report.charged);
//! # Ok(()) }
//! ```

mod answering;
mod circulator;
mod csv;
mod error;
mod issuing;
mod ledger;
mod listen;
mod quorum;
mod statement;
mod visiting;
mod wallet;
mod withdrawal;

pub use circulator::{ChainState, Circulator};
pub use error::Error;
#[doc(hidden)]
pub use ledger::AREA;
pub use ledger::{Account, Side};
pub use listen::Desk;
pub use statement::{Evidence, Finding, Statement};
pub use tessera_payword::{ChainId, ClientCertificate, Refusal, Status, Terms};
pub use tessera_threshold::Credential;
pub use visiting::Rounds;
pub use wallet::{Balance, Bought, Holding, Request, Wallet, WalletError};
