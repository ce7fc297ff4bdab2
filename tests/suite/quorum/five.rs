//! Three of five authority processes, which are killed and corrupted in turn.

use std::fs;

use jiff::Timestamp;
use serde_json::{Value, json};
use tessera_authority::{Dealt, QuorumFile};
use tessera_keyring::CertificateTemplate;
use tessera_tests::Run;
use tessera_threshold::{Bytes, Dealer};

use super::sites::{Group, Vault, at};

const ALL: [usize; 5] = [0, 1, 2, 3, 4];

#[test]
fn five_frost_authorities_are_killed_and_corrupted_in_turn() {
    let mut group = Group::new(3, 5);
    let fingerprint = group.generate();
    let vault = Vault::new(&group, &fingerprint);
    at(&group.authorities[4].site, "authority refresh retail")
        .run()
        .exits(0)
        .says("round 1");
    kill_and_corrupt(&mut group, &vault);

    group.authorities[0].process = None;
    at(&group.authorities[4].site, "authority refresh retail")
        .run()
        .exits(1)
        .says("A1 is unavailable");
    group.login(&vault, &ALL, &["--fresh"]).exits(0);
}

#[test]
fn five_rsa_authorities_are_killed_and_corrupted_in_turn() {
    let mut group = Group::new(3, 5);
    let addresses = group
        .authorities
        .iter()
        .map(|it| (it.name.clone(), it.site.directory().url().clone()))
        .collect();
    let (now, dealer) = (
        Timestamp::now(),
        Dealer::new(2048).unwrap().with_unsafe_primes(),
    );
    let template = CertificateTemplate::new("retail")
        .unwrap()
        .valid_for(1, now);
    let dealt = Dealt::new(
        &group.pinned_by("bank").directory(),
        "retail",
        3,
        &addresses,
        dealer,
        &template,
        now,
        |_| (),
    )
    .unwrap();
    for share in &dealt.shares {
        fs::write(
            group.file(&format!("{}.share", share.authority())),
            share.write().unwrap(),
        )
        .unwrap();
    }
    fs::write(
        group.file("retail.quorum"),
        QuorumFile::write(&dealt.quorum).unwrap(),
    )
    .unwrap();
    let fingerprint = dealt.quorum.key().fingerprint().to_string();
    group.import(&group.file(""), &fingerprint);
    let vault = Vault::new(&group, &fingerprint);
    kill_and_corrupt(&mut group, &vault);
}

fn kill_and_corrupt(group: &mut Group, vault: &Vault) {
    for turn in ALL {
        let [dead, liar, honest @ ..] = ALL.map(|offset| (turn + offset) % 5);
        let names = ALL.map(|index| group.authorities[index].name.clone());
        group.authorities[dead].process = None;
        let file = group.authorities[liar].share_file();
        let sound = fs::read(&file).unwrap();
        fs::write(&file, corrupted(&sound)).unwrap();

        let signed_in = group
            .login(vault, &ALL, &["--fresh", "--json"])
            .exits(0)
            .json();
        assert_eq!(
            vault.home(signed_in["cookie"].as_str().unwrap()).unwrap(),
            "Hello 1001"
        );
        let mut expected = honest.map(|index| &names[index]);
        expected.sort();
        assert_eq!(signed_in["signers"], json!(expected));
        // Whether the liar was heard before the others is a race, so here it is only never mistaken.
        for fault in signed_in["faults"].as_array().unwrap() {
            let guilty = if fault["reason"] == "wrong_share" {
                liar
            } else {
                dead
            };
            assert_eq!(fault["authority"], names[guilty]);
        }

        let one_too_many = group
            .login(vault, &[dead, liar, honest[0], honest[1]], &["--fresh"])
            .exits(1);
        one_too_many
            .says(&format!("{} is unavailable", names[dead]))
            .says(&format!("{} sent a wrong share", names[liar]));
        at(&group.authorities[liar].site, "authority status")
            .run()
            .exits(1)
            .says("a share is damaged");

        fs::write(&file, sound).unwrap();
        group.authorities[dead].serve();
    }
}

fn corrupted(file: &[u8]) -> String {
    let mut file: Value = serde_json::from_slice(file).unwrap();
    let secret = &mut file["shares"][0]["secret"];
    let mut bytes = Bytes::from_base64(secret.as_str().unwrap())
        .unwrap()
        .to_vec();
    bytes[9] ^= 1;
    *secret = json!(Bytes::new(bytes));
    file.to_string()
}
