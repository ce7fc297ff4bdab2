//! Sign-on claims, their three wire formats, and the one path by which a token is accepted.
//!
//! Nothing here does I/O or reads a clock: keys come from a trust directory, the time is an
//! argument, and the caller supplies the step that uses a token up.
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use std::collections::HashSet;
//! use tessera_keyring::Directory;
//! use tessera_token::{Attributes, Claims, DirectorySigner, Expected, SignIn, accept, issue};
//!
//! let (bank, acme) = (Directory::load("bank")?, Directory::load("acme")?);
//! let (partner, now) = (bank.partner("acme")?, jiff::Timestamp::now());
//! let sign_in = SignIn::new(now, "password");
//! let claims = Claims::new(&bank, partner, "pseudonym", Attributes::new(), sign_in, now)?;
//! let token = issue(&claims, &[], &bank, partner, &DirectorySigner)?;
//!
//! let mut used = HashSet::new();
//! let accepted = accept(token.value.as_bytes(), &acme, now, &Expected::unsolicited(), |token| {
//!     Ok::<_, std::convert::Infallible>(used.insert((token.issuer.to_owned(), token.id.to_owned())))
//! })?;
//! assert_eq!(accepted.subject(), "pseudonym");
//! # Ok(()) }
//! ```

mod accept;
mod accepted;
mod claims;
mod draft;
mod input;
mod inspect;
mod issue;
mod legacy;
pub mod message;
mod native;
mod open;
mod refusal;
mod saml;
mod signer;
mod trust;

pub use accept::{AcceptError, Expected, SingleUse, accept};
pub use accepted::{Accepted, Check};
pub use claims::{Attributes, Claims, SignIn, new_id};
pub use draft::{Draft, Layout, ResponseDraft};
pub use input::{Posted, unpaste};
pub use inspect::{Inspection, inspect};
pub use issue::{IssueError, Issued, issue};
pub use legacy::LegacyDraft;
pub use refusal::{Fault, Refusal};
pub use saml::{NameId, Status};
pub use signer::{DirectorySigner, Part, SignRequest, Signer, SignerError};

/// The size past which a token is refused unread.
pub const MAX_TOKEN_BYTES: usize = 1 << 20;
