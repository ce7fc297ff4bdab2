//! The main fault scenario, at a size that takes seconds.

use std::process::Command;

#[test]
#[ignore = "needs PostgreSQL"]
fn nothing_is_lost_or_doubled_while_nodes_and_the_database_crash() {
    let status = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../faults.sh"))
        .env("TESSERA_FAULTS", env!("CARGO_BIN_EXE_tessera-faults"))
        .args("crashes --hand-offs 300 --customers 4 --faults 3 --lifetime 5".split(' '))
        .status()
        .unwrap();
    assert!(status.success());
}
