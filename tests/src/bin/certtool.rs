//! `certtool`, for the tests to run.

fn main() -> std::process::ExitCode {
    certtool::main()
}
