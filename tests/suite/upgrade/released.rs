//! The release's commands and applications in one program, which goes by the name that it is run as.
//!
//! This is no module of the suite. `tests/release.sh` compiles it against the release's libraries.

#![allow(clippy::unwrap_used, clippy::panic)]

mod applications;

use std::env;
use std::path::Path;
use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().collect();
    let program = Path::new(&arguments[0]);
    if program.ends_with("certtool") {
        return certtool::main();
    }
    if program.ends_with("tessera") {
        return tessera::main();
    }
    applications::run(&arguments[1], Path::new(&arguments[2]));
    ExitCode::SUCCESS
}
