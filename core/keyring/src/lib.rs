//! Keys, certificates, partners and algorithm policy.
//!
//! A *trust directory* holds one organisation's identity: `tessera.toml`, its keys and the
//! certificates pinned for its partners. Services open it as a [`Keyring`], which follows changes,
//! and take a [`Directory`] snapshot for each request. [`Init`] makes one and [`Editor`] changes it.
//!
//! ```no_run
//! use tessera_keyring::{Keyring, Usage};
//!
//! let keyring = Keyring::open("/etc/tessera")?;
//! let directory = keyring.current();
//! let partner = directory.partner("acme")?;
//! let key = directory.key_for(Usage::Signing, partner).private_key();
//! let signature = key.sign(key.public_key().signature_algorithm(), b"hello")?;
//! # Ok::<(), tessera_keyring::Error>(())
//! ```

#[macro_use]
mod named;

mod algorithm;
mod allowance;
mod announcement;
mod clock;
mod directory;
mod edit;
mod endpoint;
mod error;
mod fingerprint;
mod key;
mod keyring;
mod load;
mod own_key;
mod partner;
mod password;
mod printable;
mod profile;
mod random;
pub mod settings;
#[cfg(feature = "testing")]
pub mod testing;
mod x509;

pub use algorithm::{Digest, KeyKind, KeySpec, KeyTransport, SignatureAlgorithm, Usage};
pub use allowance::{Allowance, Allowances};
pub use announcement::{Announced, Announcement};
pub use clock::Clock;
pub use directory::Directory;
pub use edit::disk::{Readers, create_private_folder, write_file, write_new_file};
pub use edit::{Editor, Init, NewKey, PinOptions};
pub use endpoint::{Binding, Endpoint, Service};
pub use error::{Error, Refusal};
pub use fingerprint::Fingerprint;
pub use key::{BadSignature, PrivateKey, PublicKey};
pub use keyring::Keyring;
pub use load::{Bundle, decode_text};
pub use own_key::{OwnKey, Stage};
pub use partner::{Format, Partner, Pin, SubjectMode, Unfit};
pub use password::{Password, Secrets};
pub use printable::printable;
pub use profile::{Environment, Profile};
pub use random::{fill_random, random};
pub use settings::{Contact, Progress, Revocation};
pub use x509::{Certificate, CertificateRequest, CertificateTemplate};
