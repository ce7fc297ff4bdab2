//! What belongs to one organisation does not pass to another that is given its name.

use tessera_authority::{Quorum, QuorumFile};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Endpoint, PinOptions};
use tessera_tests::{Outcome, Run};
use tessera_threshold::testing::TestQuorum;

use super::sites::at;

/// Enlists a quorum with a new key, whose A1 is at `address`.
fn enlist(site: &TestSite, name: &str, address: &str, more: &str) -> Outcome {
    let made = TestQuorum::new(name).quorum;
    let mut addresses = made.addresses().clone();
    addresses.insert("A1".into(), Endpoint::parse(address).unwrap());
    let quorum = Quorum::new(name, 2, addresses, made.certificate().clone()).unwrap();
    let fingerprint = quorum.key().fingerprint();
    at(
        site,
        &format!("quorum enlist - --fingerprint {fingerprint}{more}"),
    )
    .feed(QuorumFile::write(&quorum).unwrap())
}

#[test]
fn linked_accounts_do_not_pass_to_another_authority_of_the_same_name() {
    let provider = TestSite::new("vault");
    enlist(&provider, "retail", "https://first.example", "").exits(0);
    enlist(&provider, "beside", "https://second.example", "").exits(1);
    // Nothing hangs on the name yet.
    enlist(&provider, "retail", "https://a1.example", " --replace").exits(0);
    at(&provider, "quorum link alice@A1|alice@A2 --account 1001").ok();
    enlist(&provider, "retail", "https://other.example", " --replace").exits(1);

    provider.edit(|editor| {
        editor
            .unset("policy.any_of")
            .and(editor.unset("quorums.retail"))
    });
    enlist(&provider, "next", "https://other.example", "")
        .exits(1)
        .says("A1 is the authority at https://a1.example");
    enlist(&provider, "next", "https://a1.example", "").exits(0);
    enlist(&provider, "last", "https://moved.example", " --moved A9").exits(2);
    enlist(&provider, "last", "https://moved.example", " --moved A1").exits(0);
}

#[test]
fn a_banks_links_stay_with_its_id() {
    let (authority, bank) = (TestSite::new("A1"), TestSite::new("bank"));
    authority.pin(&bank);
    at(
        &authority,
        "quorum link alice@A1|alice@A2 --account c-7731 --bank bank",
    )
    .ok();
    authority.edit(|editor| editor.unpin("bank", None));
    for (name, site) in [("bank", &TestSite::new("planner")), ("renamed", &bank)] {
        authority.pin_profile(
            name,
            &site.directory().profile(),
            PinOptions::confirmed_by("test"),
        );
    }
    assert_eq!(at(&authority, "quorum links --bank bank").ok(), "");
    assert!(
        at(&authority, "quorum links --bank renamed")
            .ok()
            .contains("c-7731")
    );
}
