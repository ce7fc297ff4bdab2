//! One partner's weak encryption, and the partners whose tokens the same key opens.

use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Allowance, Format, KeySpec, PinOptions};

use crate::pair::{Pair, assert_refused};

const CBC: [(Format, &str, &str); 2] = [
    (Format::Saml2, "saml.encryption", "aes256-cbc"),
    (Format::Legacy, "legacy.encryption", "aes256-cbc"),
];
const RSA1_5: [(Format, &str, &str); 3] = [
    (Format::Saml2, "saml.key_transport", "rsa1_5"),
    (Format::Legacy, "legacy.key_transport", "rsa1_5"),
    (Format::Legacy, "legacy.encryption", "rsa-blocks"),
];

/// A bank that encrypts weakly, to a provider whose ordinary key was imported.
fn weak_pair(allowance: Allowance, (format, setting, value): (Format, &str, &str)) -> Pair {
    let acme = TestSite::with("acme", "https://acme.example", |init| {
        let key = testing::key("imported", KeySpec::Rsa2048);
        let certificate = testing::certificate("imported", &key);
        init.decryption_key(key, vec![certificate])
    });
    let pair = Pair::with_provider(format, acme);
    pair.set("allow", &format!("['{allowance}']"));
    pair.set(setting, value);
    pair
}

fn weak_pairs() -> impl Iterator<Item = (Allowance, Pair)> {
    let cbc = CBC.map(|way| (Allowance::Cbc, way));
    let ways = cbc
        .into_iter()
        .chain(RSA1_5.map(|way| (Allowance::Rsa1_5, way)));
    ways.map(|(allowance, way)| (allowance, weak_pair(allowance, way)))
}

#[track_caller]
fn assert_served(pair: &Pair) {
    assert_eq!(
        pair.accept(pair.issue(&pair.claims())).unwrap().subject(),
        "alice"
    );
    let acme = pair.acme.directory();
    assert!(acme.missing_key(acme.partner("bank").unwrap()).is_none());
}

#[test]
fn weak_encryption_is_not_tried_under_a_key_that_a_stronger_partner_uses() {
    for (_, pair) in weak_pairs() {
        assert_served(&pair);
        let to_shared_key = pair.issue(&pair.claims());
        pair.add_bank("other", Format::Native, &[]);
        assert_refused(
            pair.accept(&to_shared_key),
            "policy",
            "would weaken `other`",
        );
        let remedy = pair.accept(&to_shared_key).unwrap_err().remedy();
        assert!(remedy.contains("legacy-key --partner bank"), "{remedy}");

        pair.reserve_key_for("bank");
        assert!(pair.accept(&to_shared_key).is_err());
        let acme = pair.acme.directory();
        let profile = acme.profile_for(acme.partner("bank").unwrap());
        pair.bank
            .pin_profile("acme", &profile, PinOptions::confirmed_by("test"));
        assert_served(&pair);
    }
}

#[test]
fn a_key_stays_shared_where_nobody_is_the_weaker_for_it() {
    for (allowance, pair) in weak_pairs() {
        pair.add_bank("alike", Format::Saml2, &[allowance]);
        pair.add_bank("subcontractor", Format::Native, &[]);
        pair.acme.set("partners.subcontractor.issuer", "false");
        pair.add_bank("clear", Format::Legacy, &[Allowance::Unencrypted]);
        pair.acme.set("partners.clear.legacy.encryption", "none");
        assert_served(&pair);
    }
}

#[test]
fn a_partner_that_signs_its_responses_is_not_exposed_by_anothers_equal_allowance() {
    for (allowance, pair) in weak_pairs() {
        pair.add_bank("other", Format::Saml2, &[allowance]);
        pair.acme
            .set("partners.other.saml.require_signed_responses", "true");
        let outcome = pair.accept(pair.issue(&pair.claims()));
        assert_refused(outcome, "policy", "would weaken `other`");
    }
}

#[test]
fn cbc_is_not_tried_under_the_legacy_key_of_a_partner_without_it() {
    let pair = Pair::new(Format::Saml2);
    pair.use_legacy_key(testing::key("legacy", KeySpec::Rsa2048));
    pair.set("allow", "['cbc', 'rsa1_5']");
    pair.set(
        "saml",
        "{ encryption = 'aes256-cbc', key_transport = 'rsa1_5' }",
    );
    let token = pair.issue(&pair.claims());
    pair.add_bank("strong", Format::Saml2, &[]);
    assert!(pair.accept(&token).is_ok());
    pair.add_bank("other", Format::Saml2, &[Allowance::Rsa1_5]);
    assert_refused(pair.accept(&token), "policy", "would weaken `other`");
}

#[test]
fn weak_encryption_is_not_tried_under_the_key_that_opens_an_authoritys_share() {
    let pair = weak_pair(Allowance::Cbc, CBC[0]);
    pair.add_bank("dealer", Format::Native, &[]);
    pair.acme.set("partners.dealer.issuer", "false");
    assert_served(&pair);
    pair.acme.set("authority.name", "acme");
    let outcome = pair.accept(pair.issue(&pair.claims()));
    assert_refused(outcome, "policy", "would weaken `dealer`");
}

#[test]
fn a_reserved_key_serves_its_partner_after_an_upgrade_and_nobody_else_ever() {
    for format in crate::pair::FORMATS {
        let pair = Pair::new(format);
        pair.add_bank("other", format, &[]);
        let acme_for = |name| {
            pair.reserve_key_for(name);
            let acme = pair.acme.directory();
            let profile = acme.profile_for(acme.partner(name).unwrap());
            pair.bank
                .pin_profile("acme", &profile, PinOptions::confirmed_by("test"));
            pair.accept(pair.issue(&pair.claims()))
        };
        assert!(acme_for("other").is_err());
        assert!(acme_for("bank").is_ok());
    }
}
