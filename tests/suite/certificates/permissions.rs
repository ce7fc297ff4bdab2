//! Keys that anyone can read, and directories that anyone can change.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::Path;

use tessera_keyring::{Keyring, Usage};
use tessera_tests::Run;

use super::Desk;

#[test]
fn a_service_refuses_keys_that_anyone_can_read_or_a_directory_that_anyone_can_write() {
    let desk = Desk::with_partners();
    let directory = desk.directory("bank");
    let key = directory.primary_key(Usage::Encryption).file().unwrap();
    for (path, loose) in [
        (key, 0o604),
        (key, 0o602),
        (Path::new("keys/pseudonym.key"), 0o444),
        (Path::new("tessera.toml"), 0o666),
        (Path::new("keys"), 0o777),
        (Path::new("partners"), 0o1777),
        (Path::new(""), 0o777),
        (Path::new(""), 0o1777),
    ] {
        let path = desk.path("bank").join(path);
        let tight = path.metadata().unwrap().mode();
        desk.chmod(&path, loose);
        let refusal = Keyring::open(desk.path("bank")).unwrap_err().to_string();
        assert!(refusal.contains(&format!("({loose:04o})")), "{refusal}");
        desk.command(
            crate::tessera(),
            "backchannel serve --dir bank --listen 127.0.0.1:0",
        )
        .run()
        .exits(2)
        .says("chmod");
        desk.run("status --dir bank --warn-days 1").exits(1);
        desk.chmod(&path, tight);
    }
    Keyring::open(desk.path("bank")).unwrap();
}

#[test]
fn a_directory_that_anyone_can_write_takes_revocations_and_nothing_else() {
    let desk = Desk::with_partners();
    let running = Keyring::open(desk.path("bank")).unwrap();
    desk.chmod("bank", 0o777);
    desk.run("set --dir bank partners.acme.issuer true")
        .exits(2)
        .says("chmod go-w");
    desk.replace("bank", "issuer = false", "issuer = true");
    desk.ok("revoke --dir bank --partner acme");
    running.reload().unwrap_err();
    let directory = running.current();
    let acme = directory.partner("acme").unwrap();
    assert!(acme.pins().is_empty() && !acme.is_issuer());
}

#[test]
fn keys_mounted_as_kubernetes_does_are_fine() {
    let desk = Desk::with_partners();
    let mount = desk.path("mount");
    fs::create_dir(&mount).unwrap();
    for key in desk.directory("bank").secret_files() {
        desk.chmod(key, 0o440);
    }
    fs::rename(desk.path("bank"), mount.join("..2030_01_01")).unwrap();
    symlink("..2030_01_01", mount.join("..data")).unwrap();
    for name in ["tessera.toml", "keys", "partners"] {
        symlink(format!("..data/{name}"), mount.join(name)).unwrap();
    }
    desk.chmod("mount", 0o3777);
    Keyring::open(&mount).unwrap();
    desk.ok("status --dir mount --warn-days 1");
}

#[test]
fn a_new_key_is_readable_by_the_group_that_reads_the_others() {
    let desk = Desk::with_sites();
    for (others, expected) in [(0o600, 0o600), (0o440, 0o640)] {
        desk.chmod("bank/keys/pseudonym.key", others);
        desk.ok("revoke --dir bank --own --use tls");
        let directory = desk.directory("bank");
        let key = directory
            .path()
            .join(directory.primary_key(Usage::Tls).file().unwrap());
        assert_eq!(key.metadata().unwrap().mode() & 0o777, expected);
    }
}
