//! File sharing by delegation.
//!
//! Run it as `tessera share`. This crate is internal to Tessera, and may change in any release.
//!
//! A [`FileServer`] is controlled by one key, whose owner grants files or subtrees. An [`Agent`]
//! holds a person's key and grants, and answers the server's challenges for an ordinary browser.
//! A [`ShareLink`] carries a grant from one to the other.

mod agent;
mod error;
mod files;
mod link;
mod page;
mod path;
mod served;

pub use crate::{
    agent::{Agent, DEFAULT_PORT},
    error::Error,
    files::FileServer,
    link::ShareLink,
    path::file_tag,
};
