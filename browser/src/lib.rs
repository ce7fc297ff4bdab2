//! What a customer's browser exchanges with `sfi-issuer` and `asp-receiver`.
//!
//! Both turn a [`Request`] into a [`Reply`], which belong to no web framework, and both re-export
//! the types an application needs. The feature `actix` translates them for actix-web. The feature
//! `agent` adds a scripted browser for tests and self-checks.

#[cfg(feature = "actix")]
pub mod actix;
#[cfg(feature = "agent")]
pub mod agent;
mod local_path;
mod page;
mod pending;
mod reference;
mod reply;
mod request;

pub use local_path::LocalPath;
pub use page::Page;
pub use pending::{Pending, sessions_named};
pub use reference::Reference;
pub use reply::Reply;
pub use request::Request;
