//! The key and certificate command.

fn main() -> std::process::ExitCode {
    certtool::main()
}
