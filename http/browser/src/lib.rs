//! What a customer's browser exchanges with `sfi-issuer` and `asp-receiver`.
//!
//! Later releases keep the items that are listed here. The hidden ones are for other Tessera crates.
//!
//! Both turn a [`Request`] into a [`Reply`], which belong to no web framework, and both re-export
//! the types an application needs. The feature `actix` translates them for actix-web. The feature
//! `agent` adds a scripted browser for tests and self-checks.

#[cfg(feature = "actix")]
#[doc(hidden)]
pub mod actix;
#[cfg(feature = "admission")]
#[doc(hidden)]
pub mod admission;
#[cfg(feature = "agent")]
#[doc(hidden)]
pub mod agent;
#[doc(hidden)]
pub mod cookies;
mod local_path;
mod page;
mod pending;
mod reference;
mod reply;
mod request;
#[doc(hidden)]
pub mod site_data;

pub use local_path::LocalPath;
pub use reply::Reply;
pub use request::Request;

// For other Tessera crates only.
#[doc(hidden)]
pub use crate::{
    page::Page,
    pending::{LogoutOrder, Pending, Record, later},
    reference::Reference,
};
