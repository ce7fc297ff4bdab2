//! What an authority keeps from whoever can read its files, its store or its trail.

use std::fs;
use std::path::Path;

use tessera_authority::{Enrolment, Proofs, TotpSecret};

use crate::identity::FAILED;
use crate::world::{World, key_of, keys_of, name_of, only, says};

fn store_holds(world: &World, text: &str) -> bool {
    ["tessera.db", "tessera.db-wal"].iter().any(|name| {
        let bytes = fs::read(world.nodes[0].site.path().join(name)).unwrap_or_default();
        bytes.windows(text.len()).any(|it| it == text.as_bytes())
    })
}

#[test]
fn no_totp_secret_lies_in_the_store_in_the_clear() {
    let (mut world, quorum) = World::new();
    let (alices, bobs) = (TotpSecret::random(), TotpSecret::random());
    world
        .users(0)
        .enrol("alice", &Enrolment::new().totp(&alices))
        .unwrap();
    assert!(!store_holds(&world, &alices.base32()));

    let version_1 =
        "INSERT INTO tessera_enrolments (person, kind, record) VALUES ('bob', 'totp', ?1)";
    let database =
        rusqlite::Connection::open(world.nodes[0].site.path().join("tessera.db")).unwrap();
    database.execute(version_1, [&*bobs.base32()]).unwrap();
    world.restart(0, world.authority(0));
    for (user, secret) in [("alice", &alices), ("bob", &bobs)] {
        let proofs = keys_of(user, &["A1", "A2"]).code("A1", &secret.code(world.clock.now()));
        world
            .client()
            .sign_in(&only(&quorum), &name_of(user), &proofs)
            .unwrap();
    }
    assert!(!store_holds(&world, &bobs.base32()));
}

#[test]
fn a_name_that_nobody_has_is_not_recorded() {
    let (world, quorum) = World::new();
    for user in ["hunter2", "bob"] {
        let name = format!("{user}@A1|alice@A2").parse().unwrap();
        let proofs = Proofs::new()
            .key("A1", key_of("alice"))
            .key("A2", key_of("alice"));
        says(
            world.client().sign_in(&only(&quorum), &name, &proofs),
            FAILED,
        );
    }
    let trail = format!("{:?}", world.nodes[0].store.audit_records(0, 1000).unwrap());
    assert!(
        trail.contains("bob@A1") && !trail.contains("hunter2"),
        "{trail}"
    );
}

#[test]
#[cfg(unix)]
fn an_authority_does_not_start_with_secrets_that_anyone_can_read() {
    use std::os::unix::fs::PermissionsExt;

    let (mut world, _) = World::new();
    world.stop(0);
    let chmod =
        |path: &Path, mode| fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    let start = || {
        world
            .authority(0)
            .start(tessera_ports::listen().unwrap(), None)
    };
    let mandate = world.nodes[0].site.path().join("mandates/bank.json");
    fs::create_dir(mandate.parent().unwrap()).unwrap();
    fs::write(&mandate, "{}").unwrap();
    chmod(&mandate, 0o600);
    for file in [world.share_file(0, "retail"), mandate] {
        chmod(&file, 0o644);
        says(start(), file.to_str().unwrap());
        chmod(&file, 0o440);
        drop(start().unwrap());
    }
}
