//! File sharing by delegation.
//!
//! A [`FileServer`] is controlled by one key, whose owner grants files or subtrees. An [`Agent`]
//! holds a person's key and grants, and answers the server's challenges for an ordinary browser.
//! A [`Link`] carries a grant from one to the other.

mod agent;
mod error;
mod files;
mod link;
mod path;

pub use agent::{Agent, DEFAULT_PORT};
pub use error::Error;
pub use files::FileServer;
pub use link::Link;
pub use path::file_tag;
