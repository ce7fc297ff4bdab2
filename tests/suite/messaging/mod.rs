//! The back channel through the `tessera` command.

mod cluster;
mod commands;
mod crashes;
mod peers;
mod schemas;
mod site;
mod upstream;
