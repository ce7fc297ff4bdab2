use jiff::Timestamp;
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{
    Allowance, Contact, Environment, Format, KeySpec, PinOptions, Profile, Refusal, Role, Unfit,
    Usage,
};

use crate::{in_hours, pair, pinned, primary, refusal};

fn by_test() -> PinOptions {
    PinOptions::confirmed_by("test")
}

#[test]
fn each_certificate_is_pinned_for_its_own_use_only() {
    let (bank, acme) = pair();
    for usage in Usage::ALL {
        assert_eq!(pinned(&bank, "acme", usage), [primary(&acme, usage)]);
        let found = bank
            .directory()
            .partner_by_tls_certificate(acme.directory().primary_key(usage).certificate().der())
            .is_some();
        assert_eq!(found, usage == Usage::Tls);
    }
}

#[test]
fn a_pin_records_who_first_confirmed_it_and_when() {
    let (bank, acme) = (TestSite::new("bank"), TestSite::new("acme"));
    let at: Timestamp = "2030-01-02T03:04:05Z".parse().unwrap();
    bank.try_edit(at, |editor| {
        editor.pin(
            "acme",
            &acme.directory().profile(),
            &PinOptions::confirmed_by("alice"),
        )
    })
    .unwrap();
    bank.pin(&acme);
    for pin in bank.directory().partner("acme").unwrap().pins() {
        assert_eq!((pin.confirmed_by.as_str(), pin.confirmed_at), ("alice", at));
    }
}

#[test]
fn new_certificates_replace_join_or_stand_behind_the_old() {
    let (bank, acme) = pair();
    let (old, new) = (
        primary(&acme, Usage::Encryption),
        testing::certificate("new", &testing::key("one", KeySpec::Rsa2048)),
    );
    let mut profile = Profile::new("https://acme.example");
    profile.certificates.push((Usage::Encryption, new.clone()));
    let new = new.fingerprint();
    for (options, expected) in [
        (by_test().standby(), vec![old, new]),
        (by_test().keep_others(), vec![new, old]),
        (by_test(), vec![new]),
    ] {
        bank.pin_profile("acme", &profile, options);
        assert_eq!(pinned(&bank, "acme", Usage::Encryption), expected);
        assert_eq!(
            pinned(&bank, "acme", Usage::Signing),
            [primary(&acme, Usage::Signing)]
        );
    }
}

#[test]
fn production_refuses_a_test_site() {
    let bank = TestSite::with("bank", "https://bank.example", |init| {
        init.environment(Environment::Production)
    });
    let profile = TestSite::new("acme").directory().profile();
    assert!(matches!(
        refusal(&bank, |editor| editor.pin("acme", &profile, &by_test())),
        Refusal::TestSite { .. }
    ));
}

#[test]
fn a_name_and_an_id_belong_together() {
    let (bank, acme) = pair();
    let other = TestSite::new("other").directory().profile();
    assert!(matches!(
        refusal(&bank, |editor| editor.pin("acme", &other, &by_test())),
        Refusal::OtherId { .. }
    ));
    assert!(matches!(
        refusal(&bank, |editor| editor.pin(
            "twin",
            &acme.directory().profile(),
            &by_test()
        )),
        Refusal::Taken { .. }
    ));
    for name in ["../up", "", "a b", ".hidden"] {
        assert!(
            bank.try_edit(Timestamp::now(), |editor| editor.pin(
                name,
                &other,
                &by_test()
            ))
            .unwrap_err()
            .to_string()
            .contains("partner name")
        );
    }
}

#[test]
fn a_tls_certificate_that_two_partners_share_identifies_neither() {
    let (bank, acme) = pair();
    let shared = acme
        .directory()
        .primary_key(Usage::Tls)
        .certificate()
        .clone();
    bank.pin_profile("twin", &Profile::of_certificate("twin", &shared), by_test());
    assert!(
        bank.directory()
            .partner_by_tls_certificate(shared.der())
            .is_none()
    );
}

#[test]
fn dates_and_strength_are_judged_at_use_and_each_needs_its_allowance() {
    let bank = TestSite::new("bank");
    let weak = testing::certificate("old", &testing::rsa1024("old"));
    let verdict = |allow: &[Allowance], now| {
        bank.pin_profile(
            "old",
            &Profile::of_certificate("old", &weak),
            by_test().allow(allow.iter().copied()),
        );
        let directory = bank.directory();
        let partner = directory.partner("old").unwrap();
        assert_eq!(
            partner.encryption_certificate(now).is_ok(),
            partner.admits(&weak, now).is_ok()
        );
        partner.admits(&weak, now)
    };
    let much_later = in_hours(24 * 365 * 200);
    assert_eq!(
        verdict(&[Allowance::ExpiredCert], in_hours(0)),
        Err(Unfit::Weak { bits: 1024 })
    );
    assert_eq!(verdict(&[Allowance::Rsa1024], in_hours(0)), Ok(()));
    assert!(matches!(
        verdict(&[Allowance::Rsa1024], much_later),
        Err(Unfit::Expired { .. })
    ));
    assert!(matches!(
        verdict(&[Allowance::Rsa1024], Timestamp::UNIX_EPOCH),
        Err(Unfit::NotYetValid { .. })
    ));
    assert_eq!(
        verdict(&[Allowance::Rsa1024, Allowance::ExpiredCert], much_later),
        Ok(())
    );
}

#[test]
fn a_bare_native_partner_gets_the_default_paths() {
    let bank = TestSite::new("bank");
    let profile = Profile::of_certificate(
        "https://acme.example/",
        &testing::certificate("acme", &testing::key("one", KeySpec::P256)),
    );
    bank.pin_profile("acme", &profile, by_test().format(Format::Native));
    assert_eq!(
        bank.directory()
            .partner("acme")
            .unwrap()
            .acs_url()
            .unwrap()
            .as_str(),
        "https://acme.example/tessera/acs"
    );
    assert_eq!(pinned(&bank, "acme", Usage::Encryption), []);
}

#[test]
fn later_metadata_cannot_change_whom_we_call() {
    let (bank, acme) = (TestSite::new("bank"), TestSite::new("acme"));
    let mut profile = acme.directory().profile();
    for name in ["service desk", "someone else"] {
        profile.contacts = vec![Contact::new(name)];
        bank.pin_profile("acme", &profile, by_test());
        assert_eq!(
            bank.directory().partner("acme").unwrap().contacts(),
            [Contact::new("service desk")]
        );
    }
}

#[test]
fn origins_are_those_of_the_urls_unless_they_are_set() {
    let (bank, _acme) = crate::pair();
    let origins = || bank.directory().partner("acme").unwrap().origins().to_vec();
    bank.set(
        "partners.acme.sso_url",
        "https://LOGIN.acme.example:443/sso",
    );
    assert_eq!(
        origins(),
        ["https://acme.example", "https://login.acme.example"]
    );
    bank.set(
        "partners.acme.origins",
        r#"["https://Bücher.example:8443/"]"#,
    );
    assert_eq!(origins(), ["https://xn--bcher-kva.example:8443"]);
    for (setting, value) in [
        ("origins", r#"["https://acme.example/page"]"#),
        ("origins", r#"["https://*.acme.example"]"#),
        ("origins", r#"["null"]"#),
        ("max_token_age", "0s"),
        ("max_token_age", "25h"),
    ] {
        let path = format!("partners.acme.{setting}");
        bank.try_edit(Timestamp::now(), |editor| editor.set(&path, value))
            .unwrap_err();
    }
}

#[test]
fn unpinning_leaves_nothing_to_the_next_holder_of_the_name() {
    let (bank, acme) = crate::pair();
    bank.set("sessions.default_partner", "acme");
    bank.set("metering.token_services", r#"["acme", "other"]"#);
    bank.edit(|editor| editor.unpin("acme", None));
    let directory = bank.directory();
    assert_eq!(directory.sessions().default_partner(), None);
    assert_eq!(directory.metering().token_services, ["other"]);
    let key = acme
        .directory()
        .primary_key(Usage::Signing)
        .certificate()
        .public_key()
        .fingerprint();
    let unpinned: Vec<_> = directory
        .unpinned()
        .iter()
        .map(|record| (&*record.id, record.key))
        .collect();
    assert_eq!(unpinned, [("https://acme.example", key)]);
}

fn bare(id: &str, label: &str) -> Profile {
    let key = testing::key(label, KeySpec::P256);
    Profile::of_certificate(id, &testing::certificate(label, &key))
}

#[test]
fn a_next_certificate_does_not_make_a_bank_a_provider() {
    let bank = TestSite::with("bank", "https://www.bank.example", |it| it.role(Role::Bank));
    let acme = TestSite::new("acme");
    acme.pin(&bank);
    let mut approved = Profile::new("https://bank.example");
    approved.certificates = bare("https://bank.example", "approved").certificates;
    for next in [approved, bare("https://bank.example", "next")] {
        acme.pin_profile("bank", &next, by_test().keep_others());
        let directory = acme.directory();
        let partner = directory.partner("bank").unwrap();
        assert_eq!(partner.acs_url(), None);
        assert_eq!(partner.origins(), ["https://www.bank.example"]);
    }
}

#[test]
fn a_bare_certificate_never_widens_the_role_of_a_key() {
    let (id, bank) = ("https://acme.example", TestSite::new("bank"));
    let keys_as = |role| {
        let directory = bank.directory();
        let partner = directory.partner("acme").unwrap();
        partner.signing_certificates(role).count()
    };
    let with_role = |mut profile: Profile, role| {
        let fingerprint = profile.certificates[0].1.fingerprint();
        profile.key_roles.insert(fingerprint, role);
        profile
    };
    let add = || by_test().keep_others();
    bank.pin(&TestSite::with("acme", id, |it| it.role(Role::Provider)));
    bank.pin_profile("acme", &bare(id, "second"), add());
    assert_eq!((keys_as(Role::Bank), keys_as(Role::Provider)), (0, 2));

    let its_bank = with_role(bare(id, "its bank"), Role::Bank);
    bank.pin_profile("acme", &its_bank, add().issuer(true));
    let third = bare(id, "third");
    let refused = refusal(&bank, |editor| editor.pin("acme", &third, &add()));
    assert!(matches!(refused, Refusal::RoleNeeded { .. }), "{refused}");
    bank.pin_profile("acme", &with_role(third, Role::Provider), add());
    assert_eq!((keys_as(Role::Bank), keys_as(Role::Provider)), (1, 3));
}

#[test]
fn a_key_that_another_partner_still_has_is_not_recorded_as_unpinned() {
    let bank = TestSite::new("bank");
    for name in ["one", "two"] {
        bank.pin_profile(name, &bare(&format!("urn:{name}"), "vendor"), by_test());
    }
    bank.edit(|editor| editor.unpin("one", None));
    bank.set("partners.two.id", "urn:renamed");
    assert_eq!(bank.directory().unpinned(), []);
    bank.edit(|editor| editor.unpin("two", None));
    assert_eq!(bank.directory().unpinned().len(), 1);
}
