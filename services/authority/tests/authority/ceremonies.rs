use std::net::{Shutdown, TcpStream};
use std::{fs, io, thread};

use jiff::Timestamp;
use serde_json::{Value, json};
use tessera_authority::{Job, Quorum, SealedShare};
use tessera_keyring::Fingerprint;
use tessera_keyring::testing::TestSite;

use crate::world::{NAMES, World, call, outcomes, says};

fn refresh() -> Job {
    Job::Refresh {
        quorum: "retail".into(),
    }
}

fn generate() -> Job {
    Job::Generate {
        quorum: "retail".into(),
        days: 30,
    }
}

/// Tells one authority to take a step, as its neighbour would when leading.
fn tell(world: &World, index: usize, step: &Value) -> Value {
    call(
        &world.nodes[(index + 1) % 3].site,
        NAMES[index],
        &json!({ "ceremony": { "quorum": "retail", "step": step } }),
    )
}

/// Leads a ceremony for so many of its twelve messages.
fn interrupted(world: &World, messages: usize) -> Fingerprint {
    let id = Fingerprint::from_bytes(tessera_keyring::random());
    let held = |index| {
        world
            .holding(index, "retail")
            .into_iter()
            .flat_map(|it| it.shares().to_vec())
            .map(|it| it.sharing().fingerprint())
    };
    let base = held(0)
        .filter(|sharing| (1..3).all(|index| held(index).any(|other| other == *sharing)))
        .last();
    let steps = [
        json!({ "begin": { "id": id, "base": base } }),
        json!({ "deal": { "id": id } }),
        json!({ "finish": { "id": id } }),
        json!({ "settle": { "id": id } }),
    ];
    for (step, index) in steps
        .iter()
        .flat_map(|step| (0..3).map(move |index| (step, index)))
        .take(messages)
    {
        assert_eq!(tell(world, index, step), "done");
    }
    id
}

fn rounds(world: &World) -> [Vec<u64>; 3] {
    [0, 1, 2].map(|index| {
        world
            .holding(index, "retail")
            .unwrap()
            .shares()
            .iter()
            .map(|share| share.sharing().round())
            .collect()
    })
}

fn every_pair_signs(world: &World, quorum: &Quorum) {
    for pair in [["A1", "A2"], ["A1", "A3"], ["A2", "A3"]] {
        assert_eq!(world.sign_in(quorum, &pair).unwrap().signers, pair);
    }
}

#[test]
fn all_get_shares_of_one_key_with_a_self_signed_certificate_which_is_never_replaced() {
    let (world, quorum) = World::new();
    for (index, node) in world.nodes.iter().enumerate() {
        assert_eq!(
            world
                .holding(index, "retail")
                .unwrap()
                .quorum(&node.site.directory())
                .unwrap(),
            quorum
        );
        assert_eq!(outcomes(&node.store, "ceremony"), ["ok"]);
        #[cfg(unix)]
        assert_eq!(
            std::os::unix::fs::MetadataExt::mode(
                &fs::metadata(world.share_file(index, "retail")).unwrap()
            ) & 0o777,
            0o600
        );
    }
    assert!(quorum.certificate().is_signed_by(quorum.certificate()));
    says(world.lead(0, generate()), "has a key already");
    let id = Fingerprint::of(b"");
    assert_eq!(
        tell(&world, 0, &json!({ "begin": { "id": id, "base": null } }))["refused"],
        "it has a key for this quorum already"
    );
    assert_eq!(
        tell(
            &world,
            0,
            &json!({ "certify": { "at": world.clock.now(), "days": 1 } })
        )["refused"],
        "it has no new key to certify"
    );
}

#[test]
fn a_refresh_drops_the_old_shares_and_one_restored_from_a_backup_is_detected() {
    let (world, quorum) = World::new();
    let backup = fs::read(world.share_file(0, "retail")).unwrap();
    refresh().order(&world.nodes[2].store).unwrap();
    assert_eq!(rounds(&world), [[1], [1], [1]]);
    every_pair_signs(&world, &quorum);

    fs::write(world.share_file(0, "retail"), backup).unwrap();
    says(
        world.sign_in(&quorum, &["A1", "A2"]),
        "A1 holds a share of refresh round 0, not 1",
    );
    says(
        world.lead(1, refresh()),
        "no sharing is held by every authority",
    );
}

#[test]
fn a_refresh_interrupted_anywhere_again_and_again_leaves_every_pair_able_to_sign() {
    let (mut world, quorum) = World::new();
    world
        .nodes
        .iter()
        .for_each(|node| node.site.set("authority.sign_ins_per_minute", "1000"));
    for messages in [2, 5, 7, 8, 7, 9, 8, 10, 7, 11] {
        interrupted(&world, messages);
        every_pair_signs(&world, &quorum);
        assert!(rounds(&world).iter().all(|held| held.len() <= 2));
    }
    world.restart(2, world.authority(2));
    world.lead(0, refresh()).unwrap();
    let [first, second, third] = rounds(&world);
    assert!(first.len() == 1 && first == second && second == third);
    every_pair_signs(&world, &quorum);
}

#[test]
fn a_leader_cannot_make_an_authority_drop_a_share_that_others_need() {
    let (mut world, _) = World::new();
    let id = interrupted(&world, 8);
    assert_eq!(
        tell(&world, 0, &json!({ "settle": { "id": id } }))["refused"],
        "A3 has not stored its new share"
    );

    let overtaken = interrupted(&world, 9);
    interrupted(&world, 1);
    assert!(
        tell(&world, 0, &json!({ "settle": { "id": overtaken } }))["refused"]
            .as_str()
            .unwrap()
            .contains("another ceremony")
    );
    world.stop(2);
    says(world.lead(0, refresh()), "A3 is unavailable");
    assert_eq!(rounds(&world), [[0, 1], [0, 1], [0, 1]]);
}

#[test]
fn a_settling_that_was_held_up_cannot_undo_a_later_ceremony_with_the_same_id() {
    let (world, quorum) = World::new();
    let id = interrupted(&world, 9);
    let base = world.holding(0, "retail").unwrap().shares()[0]
        .sharing()
        .fingerprint();
    let route_to_a3 = |address| {
        let site = &world.nodes[0].site;
        site.set("partners.A3.backchannel_url", &format!("https://{address}"));
        site.keyring().reload().unwrap();
    };
    let (detour, a3) = (tessera_ports::listen().unwrap(), world.nodes[2].ports[1]);
    route_to_a3(detour.local_addr().unwrap());

    let settled = thread::scope(|scope| {
        let a2 = &world.nodes[1].site;
        let settle =
            json!({ "ceremony": { "quorum": "retail", "step": { "settle": { "id": id } } } });
        let settling = scope.spawn(move || call(a2, "A1", &settle));
        // A2 has told A1 that it holds the new share, and A3's answer is held up.
        let (held_up, _) = detour.accept().unwrap();
        route_to_a3(a3);
        for (step, authorities) in [
            (json!({ "begin": { "id": id, "base": base } }), 3),
            (json!({ "deal": { "id": id } }), 3),
            (json!({ "finish": { "id": id } }), 2),
        ] {
            (0..authorities).for_each(|index| assert_eq!(tell(&world, index, &step), "done"));
        }
        let onward = TcpStream::connect(a3).unwrap();
        for (from, to) in [(&held_up, &onward), (&onward, &held_up)] {
            let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
            scope.spawn(move || io::copy(&mut from, &mut to).is_ok());
        }
        let settled = settling.join();
        for stream in [held_up, onward] {
            let _ = stream.shutdown(Shutdown::Both);
        }
        settled.unwrap()
    });
    assert_eq!(
        settled["refused"],
        "it has restarted, or begun another ceremony"
    );
    every_pair_signs(&world, &quorum);
}

#[test]
fn an_interrupted_generation_signs_nothing_and_can_be_run_again() {
    let world = World::joined();
    interrupted(&world, 8);
    assert!(world.holding(0, "retail").is_none());
    world.lead(0, generate()).unwrap();

    // As if A3 had died just before it was given the certificate.
    let mut file: Value =
        serde_json::from_slice(&fs::read(world.share_file(2, "retail")).unwrap()).unwrap();
    file["certificate"] = Value::Null;
    fs::write(world.share_file(2, "retail"), file.to_string()).unwrap();
    let quorum = world
        .holding(0, "retail")
        .unwrap()
        .quorum(&world.nodes[0].site.directory())
        .unwrap();
    says(
        world.sign_in(&quorum, &["A1", "A3"]),
        "A3 refused (it holds no share",
    );
    world.lead(2, generate()).unwrap();
    every_pair_signs(&world, &quorum);
}

#[test]
fn only_those_who_joined_on_the_same_terms_take_part() {
    let world = World::joined();
    world.nodes[2].site.set("quorums.retail.threshold", "3");
    says(world.lead(0, generate()), "A3 has another sub-policy");

    let bank = TestSite::new("bank");
    bank.pin(&world.nodes[0].site);
    world.nodes[0].site.pin(&bank);
    world.nodes[0]
        .site
        .set("partners.bank.backchannel.operations", r#"["authority"]"#);
    let reply = call(
        &bank,
        "A1",
        &json!({ "ceremony": { "quorum": "retail", "step": "status" } }),
    );
    assert_eq!(
        reply["refused"],
        "it has not joined a quorum of that name with bank"
    );
}

#[test]
fn a_dealt_share_opens_only_at_its_authority_and_replaces_no_key() {
    let (world, _) = World::new();
    let (dealt, now) = (world.deal("retail"), Timestamp::now());
    dealt.request.verify().unwrap();
    assert!(
        dealt
            .quorum
            .certificate()
            .is_signed_by(dealt.quorum.certificate())
    );
    let import = |index: usize, change: &dyn Fn(&mut Value)| {
        let mut file: Value = serde_json::from_str(&dealt.shares[0].write().unwrap()).unwrap();
        change(&mut file);
        SealedShare::read(file.to_string().as_bytes())?.import(world.nodes[index].site.path(), now)
    };
    says(import(1, &|_| ()), "which is not ours");
    says(
        import(0, &|file| file["quorum"]["threshold"] = json!(3)),
        "has been changed",
    );
    says(
        import(0, &|file| file["quorum"]["name"] = json!("../keys")),
        "letters, digits",
    );
    says(import(0, &|_| ()), "has another key already");
    import(0, &|file| file["quorum"]["name"] = json!("dealt")).unwrap();
    assert_eq!(world.holding(0, "dealt").unwrap().key(), dealt.quorum.key());
}
