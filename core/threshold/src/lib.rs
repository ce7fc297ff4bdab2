//! Signatures that no single machine can make, and the sign-in certificates built on them.
//!
//! The model is CorSSO (Josephson, Sirer and Schneider, 2004). A provider's [`Policy`] is an OR of
//! [`Quorum`]s, each a [`SubPolicy`] ("t of these n authorities") with one [`GroupKey`]. Every
//! authority holds a [`Share`] of that key, from a [`Dealer`] (threshold RSA) or from a
//! [`Ceremony`] among the authorities (FROST).
//!
//! Both schemes sign through one interface: each authority runs a [`Signing`], and whoever wants
//! the signature feeds their replies to a [`Combiner`]. Nothing here does I/O; the network side is
//! `tessera-authority`.

pub mod access;
mod bytes;
mod certificate;
mod combine;
mod credential;
mod error;
mod frost;
mod key;
mod local;
mod name;
mod policy;
mod rsa;
mod share;
mod signing;
mod sub_policy;
#[cfg(feature = "testing")]
pub mod testing;
mod transcript;

pub use bytes::Bytes;
pub use certificate::{SignInCertificate, Statement};
pub use combine::{Combiner, Fault, Faults, Signed, Step};
pub use credential::Credential;
pub use error::{Error, Refusal};
pub use frost::{Announcement, Ceremony, Portion};
pub use key::{GroupKey, Scheme};
pub use local::{generate_locally, sign_locally};
pub use name::GlobalName;
pub use policy::{Policy, Quorum};
pub use rsa::{Dealer, Search};
pub use share::{Share, Sharing, StoredShare};
pub use signing::{Answer, Offer, Question, Signing};
pub use sub_policy::SubPolicy;
pub use transcript::{Version, transcript};
