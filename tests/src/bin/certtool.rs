//! The `certtool` command, for the tests.

fn main() {}
