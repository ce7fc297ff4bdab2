//! What a program compiles, which a build of the whole workspace cannot show.

use std::process::Command;

/// Each package that a dependency on `package` brings, with its features.
fn tree(package: &str) -> String {
    let run = Command::new(env!("CARGO"))
        .args(["tree", "--offline", "--edges", "normal", "--prefix", "none"])
        .args(["--format", "{lib} [{f}]", "--package", package])
        .output()
        .unwrap();
    assert!(
        run.status.success(),
        "{}",
        String::from_utf8_lossy(&run.stderr)
    );
    String::from_utf8(run.stdout).unwrap()
}

fn has_editor(tree: &str) -> bool {
    let keyring = tree
        .lines()
        .find(|line| line.starts_with("tessera_keyring "));
    keyring.unwrap().contains("edit")
}

#[test]
fn a_provider_compiles_neither_the_validator_nor_the_editor() {
    let tree = tree("asp-receiver");
    assert!(!has_editor(&tree), "{tree}");
    for unwanted in ["tessera_xsd ", "toml_edit "] {
        assert!(!tree.contains(unwanted), "{unwanted}");
    }
}

#[test]
fn a_program_that_depends_on_the_keyring_can_edit() {
    assert!(has_editor(&tree("tessera-keyring")));
}
