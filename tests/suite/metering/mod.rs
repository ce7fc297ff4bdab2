//! Metered access, with every party a process of its own.

mod commands;
mod crashes;
mod market;
mod provider;
