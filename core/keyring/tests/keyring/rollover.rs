use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Editor, Error, Fingerprint, KeySpec, NewKey, Refusal, Usage};

use crate::{in_hours, pair, pinned, primary, refusal};

fn publish(site: &TestSite, usage: Usage, key: &NewKey) -> Fingerprint {
    site.edit(|editor| {
        editor
            .stage(usage, key)
            .and_then(|next| editor.publish(usage).map(|()| next.fingerprint()))
    })
}

fn switch(editor: &mut Editor, usage: Usage, partner: &str) -> Result<(), Error> {
    editor
        .confirm(usage, partner, "alice")
        .and_then(|()| editor.switch(usage, partner))
}

fn used_with(site: &TestSite, usage: Usage, partner: &str) -> Fingerprint {
    let directory = site.directory();
    directory
        .key_for(usage, directory.partner(partner).unwrap())
        .certificate()
        .fingerprint()
}

fn locked_out(refusal: Refusal) -> String {
    match refusal {
        Refusal::LocksOut { partner, .. } => partner,
        other => panic!("{other}"),
    }
}

#[test]
fn partners_are_switched_one_at_a_time_and_can_be_switched_back() {
    for usage in [Usage::Signing, Usage::Tls] {
        let (bank, _acme) = pair();
        bank.pin(&TestSite::new("other"));
        let (old, pseudonym_key) = (primary(&bank, usage), *bank.directory().pseudonym_key());
        let new = publish(&bank, usage, &testing::new_key("next", usage));
        let in_use = || {
            [
                used_with(&bank, usage, "acme"),
                used_with(&bank, usage, "other"),
            ]
        };
        assert_eq!(in_use(), [old, old]);
        bank.edit(|editor| switch(editor, usage, "acme"));
        assert_eq!(in_use(), [new, old]);
        assert_eq!(
            locked_out(refusal(&bank, |editor| editor.retire(usage))),
            "other"
        );
        bank.edit(|editor| editor.switch_back(usage, "acme"));
        assert_eq!(in_use(), [old, old]);

        bank.edit(|editor| {
            editor
                .switch(usage, "acme")
                .and(switch(editor, usage, "other"))
                .and(editor.retire(usage))
        });
        assert_eq!(
            (in_use(), bank.directory().keys(usage).len()),
            ([new, new], 1)
        );
        assert_eq!(bank.directory().retired_keys(usage)[0].0.fingerprint(), old);
        assert_eq!(*bank.directory().pseudonym_key(), pseudonym_key);
    }
}

#[test]
fn a_staged_certificate_is_not_published_and_a_published_one_stands_beside_the_old() {
    let (bank, acme) = pair();
    let usage = Usage::Encryption;
    let old = primary(&acme, usage);
    let new = acme
        .edit(|editor| editor.stage(usage, &testing::new_key("next", usage)))
        .fingerprint();
    bank.pin(&acme);
    assert_eq!(pinned(&bank, "acme", usage), [old]);
    assert!(matches!(
        refusal(&acme, |editor| editor.confirm(usage, "bank", "alice")),
        Refusal::OutOfOrder(_)
    ));
    assert!(matches!(
        refusal(&acme, |editor| editor.stage(usage, &NewKey::generated())),
        Refusal::OutOfOrder(_)
    ));
    acme.edit(|editor| editor.publish(usage));
    bank.pin(&acme);
    assert_eq!(pinned(&bank, "acme", usage), [new, old]);
}

#[test]
fn a_partner_that_has_not_confirmed_is_not_switched() {
    let (bank, acme) = pair();
    publish(&bank, Usage::Tls, &testing::new_key("next", Usage::Tls));
    assert_eq!(
        locked_out(refusal(&bank, |editor| editor.switch(Usage::Tls, "acme"))),
        "acme"
    );
    bank.edit(|editor| {
        editor
            .confirm(Usage::Tls, "acme", "alice")
            .and(editor.unpin("acme", None))
    });
    bank.pin(&acme);
    assert_eq!(
        locked_out(refusal(&bank, |editor| editor.switch(Usage::Tls, "acme"))),
        "acme"
    );
}

#[test]
fn nobody_is_switched_to_a_key_they_would_refuse() {
    let (bank, _acme) = pair();
    publish(
        &bank,
        Usage::Signing,
        &NewKey::generated().spec(KeySpec::P256).days(1),
    );
    let expired = bank
        .try_edit(in_hours(25), |editor| {
            switch(editor, Usage::Signing, "acme")
        })
        .unwrap_err();
    assert!(
        expired.to_string().contains("lock `acme` out") && expired.to_string().contains("expired")
    );
    bank.set("partners.acme.format", "legacy");
    assert!(
        refusal(&bank, |editor| switch(editor, Usage::Signing, "acme"))
            .to_string()
            .contains("P-256")
    );
}

#[test]
fn the_server_changes_its_certificate_only_when_everyone_is_switched() {
    let (bank, _acme) = pair();
    bank.pin(&TestSite::new("other"));
    let (old, new) = (
        primary(&bank, Usage::Tls),
        publish(&bank, Usage::Tls, &testing::new_key("next", Usage::Tls)),
    );
    for (partner, served) in [("acme", old), ("other", new)] {
        bank.edit(|editor| switch(editor, Usage::Tls, partner));
        assert_eq!(
            bank.directory()
                .tls_server_key()
                .certificate()
                .fingerprint(),
            served
        );
    }
}

#[test]
fn the_old_decryption_key_stays_until_tokens_in_flight_have_expired() {
    let (_bank, acme) = pair();
    let usage = Usage::Encryption;
    let new = publish(&acme, usage, &testing::new_key("next", usage));
    acme.edit(|editor| switch(editor, usage, "bank"));
    assert!(
        refusal(&acme, |editor| editor.retire(usage))
            .to_string()
            .contains("on their way")
    );
    acme.try_edit(in_hours(1), |editor| editor.retire(usage))
        .unwrap();
    assert_eq!(primary(&acme, usage), new);
}

#[test]
fn a_key_that_partners_may_be_using_is_not_aborted() {
    let (_bank, acme) = pair();
    let usage = Usage::Encryption;
    publish(&acme, usage, &testing::new_key("next", usage));
    assert_eq!(
        locked_out(refusal(&acme, |editor| editor.abort(usage, false))),
        "bank"
    );
    acme.edit(|editor| switch(editor, usage, "bank"));
    assert_eq!(
        locked_out(refusal(&acme, |editor| editor.abort(usage, true))),
        "bank"
    );
    acme.edit(|editor| {
        editor
            .switch_back(usage, "bank")
            .and(editor.abort(usage, true))
    });
    assert!(acme.directory().next_key(usage).is_none());
}

#[test]
fn a_next_key_must_be_strong_and_have_no_other_job() {
    let bank = TestSite::new("bank");
    let signing = bank
        .directory()
        .primary_key(Usage::Signing)
        .private_key()
        .clone();
    assert!(matches!(
        refusal(&bank, |editor| editor
            .stage(Usage::Tls, &NewKey::imported(signing, Vec::new()))),
        Refusal::KeyReused { role: "signing" }
    ));
    let weak = NewKey::imported(testing::rsa1024("old"), Vec::new());
    assert!(
        refusal(&bank, |editor| editor.stage(Usage::Signing, &weak))
            .to_string()
            .contains("1024 bits")
    );
    let stranger = testing::certificate("stranger", &testing::key("two", KeySpec::P256));
    let mismatched = NewKey::imported(testing::key("one", KeySpec::P256), vec![stranger]);
    assert!(matches!(
        refusal(&bank, |editor| editor.stage(Usage::Tls, &mismatched)),
        Refusal::KeyMismatch { .. }
    ));
}
