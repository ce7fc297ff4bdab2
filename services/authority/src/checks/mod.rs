//! How an authority tells that a person is who they say.

pub(crate) mod key;
pub(crate) mod password;
pub(crate) mod totp;

use std::fmt;

use jiff::Timestamp;
use tessera_store::Store;
use tessera_threshold::Statement;

pub use totp::TotpSecret;

/// Why a check could not be made. The client is told only that the authority is unavailable.
pub type CheckError = Box<dyn std::error::Error + Send + Sync>;

/// One kind of identity check. A call may block.
pub trait IdentityCheck: Send + Sync {
    /// The name under which users are enrolled for it and clients send its proof.
    fn name(&self) -> &str;

    /// Whether the proof is right. Failures are counted, and lock-out enforced, by the caller.
    fn verify(&self, attempt: &Attempt<'_>) -> Result<bool, CheckError>;
}

/// What a check is given.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Attempt<'a> {
    /// This authority's name.
    pub authority: &'a str,
    /// The person's name here.
    pub user: &'a str,
    /// What was enrolled for this check.
    pub record: &'a str,
    /// What the client sent for it.
    pub proof: &'a [u8],
    /// What will be signed if every check passes.
    pub statement: &'a Statement,
    /// The authority's store.
    pub store: &'a Store,
    /// The authority's time.
    pub now: Timestamp,
}

impl fmt::Debug for Attempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attempt")
            .field("user", &self.user)
            .finish_non_exhaustive()
    }
}
