//! Delegation, through the commands.

mod agent;
mod files;
mod grants;
mod parties;
pub(crate) mod running_agent;
