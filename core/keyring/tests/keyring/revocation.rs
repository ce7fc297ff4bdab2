use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{KeySpec, PinOptions, Profile, Refusal, Usage};

use crate::{in_hours, pair, pinned, primary, refusal, save_settings, settings};

#[test]
fn a_revoked_certificate_and_its_key_cannot_be_pinned_again() {
    let (bank, acme) = pair();
    let (directory, options) = (acme.directory(), PinOptions::confirmed_by("test"));
    let stolen = primary(&acme, Usage::Signing);
    let records = bank.edit(|editor| editor.revoke(stolen, "alice", "laptop stolen"));
    assert_eq!(records[0].partners, ["acme"]);
    assert!(bank.directory().is_revoked(&stolen));
    assert_eq!(pinned(&bank, "acme", Usage::Signing), []);

    let reissued =
        testing::certificate("fresh", directory.primary_key(Usage::Signing).private_key());
    for (name, profile) in [
        ("acme", directory.profile()),
        ("alias", Profile::of_certificate("alias", &reissued)),
    ] {
        assert!(matches!(
            refusal(&bank, |editor| editor.pin(name, &profile, &options)),
            Refusal::Revoked { .. }
        ));
    }
    bank.edit(|editor| editor.unrevoke(stolen));
    bank.pin(&acme);
    assert_eq!(pinned(&bank, "acme", Usage::Signing), [stolen]);
}

#[test]
fn revoking_takes_every_certificate_with_that_key() {
    let (bank, acme) = pair();
    let twin = testing::certificate(
        "twin",
        acme.directory().primary_key(Usage::Tls).private_key(),
    );
    bank.pin_profile(
        "twin",
        &Profile::of_certificate("twin", &twin),
        PinOptions::confirmed_by("test"),
    );
    bank.edit(|editor| editor.revoke(primary(&acme, Usage::Tls), "alice", "leaked"));
    assert!(bank.directory().is_revoked(&twin.fingerprint()));
    assert!(
        bank.directory()
            .partner_by_tls_certificate(twin.der())
            .is_none()
    );
}

#[test]
fn a_revocation_outranks_a_pin_left_in_the_file() {
    let (bank, acme) = pair();
    let fingerprint = primary(&acme, Usage::Signing);
    let record = format!(
        "[[revoked]]\nfingerprint = \"{fingerprint}\"\nat = \"2030-01-01T00:00:00Z\"\nby = \"alice\"\nreason = \"by hand\"\n"
    );
    save_settings(&bank, settings(&bank) + &record);
    bank.keyring().reload().unwrap();
    assert_eq!(pinned(&bank, "acme", Usage::Signing), []);
}

#[test]
fn our_revoked_primary_is_replaced_at_once() {
    let (bank, _acme) = pair();
    let next = bank
        .edit(|editor| editor.stage(Usage::Tls, &testing::new_key("next", Usage::Tls)))
        .fingerprint();
    bank.edit(|editor| editor.revoke(primary(&bank, Usage::Tls), "alice", "leaked"));
    assert_eq!(primary(&bank, Usage::Tls), next);
    bank.edit(|editor| editor.revoke(next, "alice", "leaked too"));
    let directory = bank.directory();
    assert_eq!(
        (
            directory.keys(Usage::Tls).len(),
            directory.revocations().len()
        ),
        (1, 2)
    );
    assert!(!directory.is_revoked(&primary(&bank, Usage::Tls)));
    assert!(matches!(
        refusal(&bank, |editor| editor
            .stage(Usage::Tls, &testing::new_key("next", Usage::Tls))),
        Refusal::Revoked { .. }
    ));
}

#[test]
fn a_service_obeys_a_revocation_even_if_the_rest_cannot_be_loaded() {
    let (bank, acme) = pair();
    let service = bank.keyring();
    let (theirs, ours) = (
        acme.directory()
            .primary_key(Usage::Tls)
            .certificate()
            .clone(),
        primary(&bank, Usage::Signing),
    );
    let record = |fingerprint| {
        format!(
            "[[revoked]]\nfingerprint = \"{fingerprint}\"\nat = \"2030-01-01T00:00:00Z\"\nby = \"alice\"\nreason = \"stolen\"\n"
        )
    };
    save_settings(
        &bank,
        format!(
            "misspelt = 1\n{}{}{}",
            settings(&bank),
            record(theirs.fingerprint()),
            record(ours)
        ),
    );
    assert!(service.reload().is_err());

    let directory = service.current();
    assert!(
        directory.is_revoked(&ours) && directory.partner_by_tls_certificate(theirs.der()).is_none()
    );
    assert_eq!(pinned(&bank, "acme", Usage::Tls), []);
    assert_eq!(
        pinned(&bank, "acme", Usage::Signing),
        [primary(&acme, Usage::Signing)]
    );
    let key = directory.primary_key(Usage::Signing).private_key();
    assert!(
        key.sign(key.public_key().signature_algorithm(), b"token")
            .unwrap_err()
            .to_string()
            .contains("revoked")
    );
}

#[test]
fn revoking_a_certificate_that_is_not_pinned_bars_its_key() {
    let options = PinOptions::confirmed_by("test");
    let key = testing::key("stolen", KeySpec::P256);
    let [stolen, reissued] = ["stolen", "reissued"].map(|name| testing::certificate(name, &key));
    for first_by_fingerprint in [false, true] {
        let bank = TestSite::new("bank");
        if first_by_fingerprint {
            bank.edit(|editor| editor.revoke(stolen.fingerprint(), "alice", "by phone"));
        }
        bank.edit(|editor| editor.revoke_certificate(&stolen, "alice", "by e-mail"));
        assert_eq!(bank.directory().revocations().len(), 1);
        let profile = Profile::of_certificate("acme", &reissued);
        assert!(matches!(
            refusal(&bank, |editor| editor.pin("acme", &profile, &options)),
            Refusal::Revoked { .. }
        ));
    }
}

#[test]
fn a_partner_whose_pin_was_revoked_is_not_left_behind_by_our_rollover() {
    for (ours, theirs) in [
        (Usage::Encryption, Usage::Signing),
        (Usage::Tls, Usage::Tls),
    ] {
        let (bank, acme) = pair();
        bank.edit(|editor| editor.stage(ours, &testing::new_key("next", ours)));
        bank.edit(|editor| editor.publish(ours));
        bank.edit(|editor| editor.revoke(primary(&acme, theirs), "alice", "leaked"));
        assert!(matches!(
            refusal(&bank, |editor| editor.retire(ours)),
            Refusal::LocksOut { .. }
        ));
    }
}

#[test]
fn a_revoked_pin_is_missed_until_the_partner_is_pinned_again() {
    let (bank, acme) = pair();
    let missed = || {
        let directory = bank.directory();
        let partner = directory.partner("acme").unwrap();
        Usage::ALL.map(|usage| directory.awaits_replacement(partner, usage))
    };
    bank.edit(|editor| editor.revoke(primary(&acme, Usage::Tls), "alice", "leaked"));
    assert_eq!(missed(), [false, false, true]);

    let mut for_signing_only = Profile::new(acme.directory().id());
    let certificate = testing::certificate("fresh", &testing::key("fresh", KeySpec::P256));
    for_signing_only.certificates = vec![(Usage::Signing, certificate)];
    let options = PinOptions::confirmed_by("test");
    bank.try_edit(in_hours(1), |editor| {
        editor.pin("acme", &for_signing_only, &options)
    })
    .unwrap();
    assert_eq!(missed(), [false; 3]);
}

#[test]
fn a_service_signs_again_once_a_mistaken_revocation_is_taken_out() {
    let bank = TestSite::new("bank");
    let (service, sound) = (bank.keyring(), settings(&bank));
    let signs = || {
        let directory = service.current();
        let key = directory.primary_key(Usage::Signing).private_key();
        key.sign(key.public_key().signature_algorithm(), b"token")
            .is_ok()
    };
    let ours = primary(&bank, Usage::Signing);
    save_settings(
        &bank,
        format!(
            "{sound}[[revoked]]\nfingerprint = \"{ours}\"\nat = \"2030-01-01T00:00:00Z\"\nby = \"alice\"\nreason = \"slip\"\n"
        ),
    );
    assert!(service.reload().is_err() && !signs());
    save_settings(&bank, sound);
    service.reload().unwrap();
    assert!(signs());
}

#[test]
fn a_mistyped_revocation_does_not_hide_the_others() {
    let (bank, acme) = crate::pair();
    let stolen = crate::primary(&acme, Usage::Signing);
    let entries = format!(
        "[[revoked]]\nfingerprint = 'typo'\n[[revoked]]\nfingerprint = '{stolen}'\nat = '2030-01-01T00:00:00Z'\nby = 'a'\nreason = 'b'\n"
    );
    crate::save_settings(&bank, crate::settings(&bank) + &entries);
    bank.keyring().reload().unwrap_err();
    assert_eq!(crate::pinned(&bank, "acme", Usage::Signing), []);
}
