use std::fs;

use jiff::{SignedDuration, Timestamp};
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{Contact, Directory, Editor, KeySpec, PinOptions, Profile, Usage};

use crate::{pair, save_settings, settings};

#[test]
fn set_takes_toml_or_plain_text() {
    let (bank, _acme) = pair();
    bank.set("partners.acme.lifetime", "2m");
    bank.set("partners.acme.skew", "5");
    bank.set("partners.acme.release", r#"["email", "tier"]"#);
    bank.set("name", "2030");
    let directory = bank.directory();
    let acme = directory.partner("acme").unwrap();
    assert_eq!(
        (acme.lifetime(), acme.skew()),
        (SignedDuration::from_mins(2), SignedDuration::from_secs(5))
    );
    assert_eq!(
        (acme.release(), directory.name()),
        (&["email".to_owned(), "tier".to_owned()][..], "2030")
    );
    bank.edit(|editor| editor.unset("partners.acme.skew"));
    assert_eq!(
        bank.directory().partner("acme").unwrap().skew(),
        SignedDuration::from_secs(30)
    );
}

#[test]
fn a_change_that_would_break_the_directory_is_not_made() {
    let (bank, _acme) = pair();
    let before = settings(&bank);
    for (path, value, complaint) in [
        ("partners.acme.lifetme", "1m", "unknown field `lifetme`"),
        ("partners.acme.lifetime", "0", "cannot be zero"),
        (
            "partners.acne.lifetime",
            "1m",
            "no partner `acne`; known: `acme`",
        ),
        (
            "partners.acme.acs_url",
            "http://acme.example",
            "only on loopback",
        ),
        (
            "partners.acme.allow",
            r#"["unsigned"]"#,
            "unknown variant `unsigned`",
        ),
        ("partners.acme.pins", "[]", "certtool pin"),
        ("revoked", "[]", "certtool revoke"),
        ("environment", "production", "`acme` is a test site"),
    ] {
        let message = bank
            .try_edit(Timestamp::now(), |editor| editor.set(path, value))
            .unwrap_err()
            .to_string();
        assert!(message.contains(complaint), "{message}");
        assert_eq!(settings(&bank), before);
    }
}

#[test]
fn comments_and_line_ends_survive_every_edit() {
    let (bank, acme) = pair();
    let commented = settings(&bank)
        .replace(
            "format = \"native\"",
            "# agreed in the contract\nformat = \"native\" # see annex B",
        )
        .replacen("[[keys.tls]]", "# ticket 4711\n[[keys.tls]]", 1)
        .replace('\n', "\r\n");
    save_settings(&bank, commented);
    bank.pin(&acme);
    bank.set("partners.acme.format", "saml2");
    bank.edit(|editor| {
        editor.stage(Usage::Tls, &testing::new_key("next", Usage::Tls))?;
        editor.publish(Usage::Tls)?;
        editor.confirm(Usage::Tls, "acme", "alice")?;
        editor.switch(Usage::Tls, "acme")?;
        editor.retire(Usage::Tls)
    });
    let text = settings(&bank);
    assert!(
        text.contains("# agreed in the contract\r\nformat = \"saml2\" # see annex B\r\n"),
        "{text}"
    );
    assert!(text.contains("# ticket 4711\r\n"), "{text}");
}

#[test]
fn edits_at_once_all_take_effect_and_no_reader_sees_half_of_one() {
    let bank = TestSite::new("bank");
    let key = testing::key("one", KeySpec::P256);
    std::thread::scope(|scope| {
        let edit = |name: String| {
            for _ in 0..3 {
                let profile = Profile::of_certificate(&name, &testing::certificate(&name, &key));
                bank.pin_profile(&name, &profile, PinOptions::confirmed_by("test"));
            }
        };
        let editors: Vec<_> = (0..6)
            .map(|n| scope.spawn(move || edit(format!("p{n}"))))
            .collect();
        while editors.iter().any(|editor| !editor.is_finished()) {
            Directory::load_public(bank.path()).unwrap();
        }
    });
    assert_eq!(bank.directory().partners().count(), 6);
    assert_eq!(
        fs::read_dir(bank.path().join("partners")).unwrap().count(),
        6
    );
}

#[test]
fn an_edit_that_is_not_committed_leaves_no_trace() {
    let bank = TestSite::new("bank");
    let state = || {
        (
            settings(&bank),
            fs::read_dir(bank.path().join("keys")).unwrap().count(),
        )
    };
    let before = state();
    let mut editor = Editor::open(bank.path(), Timestamp::now()).unwrap();
    editor
        .stage(Usage::Tls, &testing::new_key("next", Usage::Tls))
        .unwrap();
    assert!(editor.preview().unwrap().next_key(Usage::Tls).is_some());
    drop(editor);
    assert_eq!(state(), before);
}

#[test]
fn contacts_are_listed_by_tier() {
    let (bank, _acme) = pair();
    for (name, tier) in [
        ("duty manager", 2),
        ("service desk", 3),
        ("service desk", 1),
    ] {
        let mut contact = Contact::new(name);
        contact.tier = tier;
        bank.edit(|editor| editor.add_contact(Some("acme"), &contact));
    }
    let names = || {
        bank.directory()
            .partner("acme")
            .unwrap()
            .contacts()
            .iter()
            .map(|contact| contact.name.clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(names(), ["service desk", "duty manager"]);
    bank.edit(|editor| editor.remove_contact(Some("acme"), "service desk"));
    assert_eq!(names(), ["duty manager"]);
}
