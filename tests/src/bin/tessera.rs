//! The `tessera` command, for the tests.

fn main() -> std::process::ExitCode {
    tessera::main()
}
