//! Ways for a request to speak for a principal.
//!
//! A server answers 401 with a [`Challenge`]: the issuer and the least tag that it requires. The
//! [`Client`] retries with a proof that ends at the hash of that one request, and receives an encrypted
//! MAC key for the requests that follow. A request on a [`Channel`] whose other end is known needs no
//! signature at all. [`Protect`] is the actix-web middleware, over a [`Gate`] that needs no framework.
//!
//! ```no_run
//! use actix_web::{App, web};
//! use tessera_delegation::{Authority, Tag};
//! use tessera_keyring::Keyring;
//! use tessera_signed_http::{Admitted, Gate, Protect};
//! use tessera_store::Store;
//!
//! let keyring = Keyring::open("trust")?;
//! let directory = keyring.current();
//! let gate = Gate::new(Authority::open(keyring)?, Store::open(directory.store_url())?, directory.url());
//! let app = App::new()
//!     .wrap(Protect::new(gate, |request| Some(Tag::words(["rates", request.method().as_str()]))))
//!     .route("/rates", web::get().to(async |admitted: Admitted| admitted.summary()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod challenge;
mod channel;
mod client;
mod credentials;
mod document;
mod gate;
mod mac;
mod middleware;
mod parameters;
mod refusal;
mod request;

pub use challenge::Challenge;
pub use channel::Channel;
pub use client::{Call, CallError, Client, Reply};
pub use gate::{Admitted, Gate, Spoken};
pub use middleware::Protect;
pub use refusal::Refusal;
pub use request::Request;
