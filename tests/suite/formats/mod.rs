//! Token formats through the commands.
