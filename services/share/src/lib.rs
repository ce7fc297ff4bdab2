//! File sharing by delegation.
//!
//! Run it as `tessera share`. Its Rust API is internal, and may change in any release.
//!
//! A [`FileServer`] is controlled by one key, whose owner grants files or subtrees. An [`Agent`]
//! holds a person's key and grants, and answers the server's challenges for an ordinary browser.
//! A [`Link`] carries a grant from one to the other.

mod agent;
mod error;
mod files;
mod link;
mod page;
mod path;
mod served;

// For other Tessera crates only.
#[doc(hidden)]
pub use crate::{
    agent::{Agent, DEFAULT_PORT},
    error::Error,
    files::FileServer,
    link::Link,
    path::file_tag,
};
