//! Delegation, through the commands.

mod agent;
mod agent_pages;
mod ending;
mod files;
mod grants;
mod parties;
pub(crate) mod running_agent;
