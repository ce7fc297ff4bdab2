use std::fs;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tessera_keyring::testing::{self, TestSite};
use tessera_keyring::{
    Allowance, Directory, Editor, Error, Format, Init, KeySpec, NewKey, Password, PinOptions,
    Secrets, Stage, Usage,
};

use crate::{pair, primary, save_settings, settings};

fn load_error(site: &TestSite) -> String {
    Directory::load(site.path()).unwrap_err().to_string()
}

#[test]
fn a_new_directory_has_default_paths_and_private_keys() {
    let bank = TestSite::at("bank", "https://bank.example/portal/");
    let directory = bank.directory();
    assert_eq!(
        directory.acs_url().as_str(),
        "https://bank.example/portal/tessera/acs"
    );
    assert_eq!(
        directory.store_url(),
        format!("sqlite:{}/tessera.db", bank.path().display())
    );
    assert_eq!(directory.secret_files().len(), 4);
    #[cfg(unix)]
    for file in directory.secret_files() {
        assert_eq!(
            std::os::unix::fs::MetadataExt::mode(&fs::metadata(file).unwrap()) & 0o777,
            0o600
        );
    }
}

#[test]
fn init_never_overwrites() {
    let bank = TestSite::new("bank");
    let before = settings(&bank);
    let again = Init::new("other", "https://other.example")
        .unwrap()
        .create(bank.path(), Timestamp::now());
    assert!(matches!(again, Err(Error::AlreadyInitialized { .. })));
    assert_eq!(settings(&bank), before);
}

#[test]
fn a_misspelt_key_is_an_error_with_its_line() {
    let (bank, _acme) = pair();
    let good = settings(&bank);
    for after in [
        "version = 1",
        "stage = \"primary\"",
        "format = \"native\"",
        "use = \"tls\"",
    ] {
        let line = good.lines().position(|line| line == after).unwrap() + 2;
        save_settings(
            &bank,
            good.replacen(after, &format!("{after}\nlifetme = 5"), 1),
        );
        let message = load_error(&bank);
        assert!(
            message.contains(&format!("line {line}: unknown field `lifetme`")),
            "{message}"
        );
    }
    save_settings(
        &bank,
        good.replace("version = 1", "version = 2\nnovelty = 1"),
    );
    assert!(load_error(&bank).contains("format version 2"));
}

#[test]
fn settings_saved_by_notepad_load() {
    let bank = TestSite::new("bank");
    let text = settings(&bank).replace('\n', "\r\n");
    let named = format!("\u{feff}name = \"Bäck\"\r\n{text}");
    for bytes in [
        named.clone().into_bytes(),
        named.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        save_settings(&bank, bytes);
        assert_eq!(Directory::load(bank.path()).unwrap().name(), "Bäck");
    }
    save_settings(&bank, [b"# gepr\xfcft\r\n", text.as_bytes()].concat());
    assert_eq!(
        Directory::load(bank.path()).unwrap().id(),
        "https://bank.example"
    );
    save_settings(
        &bank,
        [b"# gepr\xfcft\r\nname = \"B\xe4ck\"\r\n", text.as_bytes()].concat(),
    );
    assert!(load_error(&bank).contains("line 2: a value is not in UTF-8"));
    // In Shift JIS, a character's second byte can be a backslash.
    save_settings(
        &bank,
        [b"name = \"\x95\x5c\"\r\n", text.as_bytes()].concat(),
    );
    assert!(load_error(&bank).contains("line 1: a value is not in UTF-8"));
    for (line, hint) in [
        ("name = “Bank”", "curly quotes"),
        ("name =\u{a0}\"Bank\"", "no-break space"),
    ] {
        save_settings(&bank, format!("{line}\n{text}"));
        assert!(load_error(&bank).contains(hint));
    }
}

#[test]
fn a_swapped_file_is_noticed() {
    let (bank, acme) = pair();
    let stranger = testing::key("stranger", KeySpec::Rsa2048);
    let pinned = bank.path().join(format!(
        "partners/acme-{}.crt",
        primary(&acme, Usage::Signing).short()
    ));
    fs::write(
        pinned,
        testing::certificate("acme.example signing", &stranger).to_pem(),
    )
    .unwrap();
    assert!(load_error(&bank).contains("is not the certificate"));

    let own = acme
        .path()
        .join(acme.directory().primary_key(Usage::Signing).file().unwrap());
    fs::write(own, stranger.to_pem(None).unwrap()).unwrap();
    assert!(load_error(&acme).contains("does not belong to certificate"));
}

#[test]
fn two_uses_cannot_share_a_key() {
    let bank = TestSite::new("bank");
    let name = |usage: Usage| format!("{usage}-{}", primary(&bank, usage).short());
    save_settings(
        &bank,
        settings(&bank).replace(&name(Usage::Encryption), &name(Usage::Signing)),
    );
    assert!(load_error(&bank).contains("share a key"));
}

#[test]
fn a_keyring_follows_changes_and_outlives_a_broken_one() {
    let bank = TestSite::new("bank");
    let (keyring, good) = (bank.keyring(), settings(&bank));
    save_settings(&bank, "id = ");
    assert!(keyring.reload().is_err());
    assert_eq!(
        (keyring.current().id(), keyring.generation()),
        ("https://bank.example", 1)
    );

    save_settings(&bank, format!("name = \"Mended\"\n{good}"));
    let deadline = Instant::now() + Duration::from_secs(30);
    while keyring.current().name() != "Mended" {
        assert!(Instant::now() < deadline, "the change was never picked up");
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_eq!(keyring.generation(), 2);
}

#[test]
fn encrypted_keys_need_the_password_only_to_be_used() {
    let folder = tempfile::tempdir().unwrap();
    let mut secrets = Secrets::default();
    secrets.key_password = Some(Password::new("secret"));
    let init = Usage::ALL.into_iter().fold(
        Init::new("bank", "https://bank.example").unwrap(),
        |init, usage| {
            init.key(
                usage,
                testing::new_key("bank", usage).encrypted(usage == Usage::Tls),
            )
        },
    );
    let made = init
        .secrets(&secrets)
        .create(folder.path(), Timestamp::now())
        .unwrap();
    assert!(matches!(
        Directory::load(folder.path()),
        Err(Error::KeyPasswordNeeded)
    ));
    let public = Directory::load_public(folder.path()).unwrap();
    assert_eq!(public.profile(), made.profile());
    assert!(matches!(
        public.primary_key(Usage::Signing).private_key().to_pkcs8(),
        Err(Error::KeyUnavailable(_))
    ));

    secrets.key_password = Some(Password::new("mistyped"));
    let mistyped = Editor::open(folder.path(), Timestamp::now())
        .unwrap()
        .with_secrets(&secrets)
        .stage(Usage::Tls, &NewKey::generated());
    assert!(matches!(
        mistyped.unwrap_err().cause(),
        Error::WrongPassword
    ));

    fs::write(folder.path().join("password"), "\u{feff}secret\r\n").unwrap();
    let mut editor = Editor::open(folder.path(), Timestamp::now()).unwrap();
    editor.set("key_password_file", "password").unwrap();
    editor.stage(Usage::Tls, &NewKey::generated()).unwrap();
    editor.commit().unwrap();
    let directory = Directory::load(folder.path()).unwrap();
    let next = fs::read_to_string(
        folder
            .path()
            .join(directory.next_key(Usage::Tls).unwrap().file().unwrap()),
    )
    .unwrap();
    assert!(next.starts_with("-----BEGIN ENCRYPTED PRIVATE KEY-----"));
}

#[test]
fn a_weak_imported_key_is_neither_primary_nor_published() {
    let key = testing::rsa1024("old");
    let acme = TestSite::with("acme", "https://acme.example", |init| {
        init.decryption_key(key.clone(), Vec::new())
    });
    let directory = acme.directory();
    let stages: Vec<_> = directory
        .keys(Usage::Encryption)
        .iter()
        .map(|own| {
            (
                own.stage(),
                own.certificate().public_key() == key.public_key(),
            )
        })
        .collect();
    assert_eq!(stages, [(Stage::Primary, false), (Stage::Extra, true)]);
    assert!(
        directory
            .profile()
            .certificates
            .iter()
            .all(|(_, certificate)| certificate.public_key() != key.public_key())
    );
}

#[test]
fn pkcs1_padding_never_reaches_a_key_made_for_oaep() {
    let (bank, acme) = pair();
    acme.edit(|editor| editor.add_legacy_key(&testing::new_key("legacy", Usage::Encryption)));
    let next = NewKey::imported(testing::key("next", KeySpec::Rsa2048), Vec::new());
    acme.edit(|editor| editor.stage(Usage::Encryption, &next));
    acme.pin_profile(
        "bank",
        &bank.directory().profile(),
        PinOptions::confirmed_by("test")
            .format(Format::Legacy)
            .allow([Allowance::Rsa1_5]),
    );
    let directory = acme.directory();
    let (partner, reserved) = (
        directory.partner("bank").unwrap(),
        directory.reserved_keys()[0].certificate(),
    );
    assert_eq!(
        directory
            .legacy_keys(partner)
            .map(|key| key.certificate())
            .collect::<Vec<_>>(),
        [reserved]
    );
    assert!(
        directory
            .profile_for(partner)
            .certificates
            .contains(&(Usage::Encryption, reserved.clone()))
    );
    assert!(
        !directory
            .profile()
            .certificates
            .contains(&(Usage::Encryption, reserved.clone()))
    );
}

#[test]
fn an_imported_key_opens_legacy_blocks_only_while_it_serves_nothing_else() {
    let imported = testing::key("old", KeySpec::Rsa2048);
    let acme = TestSite::with("acme", "https://acme.example", |init| {
        init.decryption_key(imported, Vec::new())
    });
    let legacy = PinOptions::confirmed_by("test")
        .format(Format::Legacy)
        .allow([Allowance::Rsa1_5]);
    acme.pin_profile("bank", &TestSite::new("bank").directory().profile(), legacy);
    let usable = || {
        acme.directory()
            .legacy_keys(acme.directory().partner("bank").unwrap())
            .count()
    };
    assert_eq!(usable(), 1);
    acme.pin(&TestSite::new("other"));
    assert_eq!(usable(), 0);
}

#[test]
fn paths_in_the_stores_url_start_at_the_directory() {
    let bank = TestSite::new("bank");
    let root = bank.path().to_str().unwrap();
    let encoded = root.replace('/', "%2F");
    for (setting, expected) in [
        ("sqlite://data.db", format!("sqlite:{root}/data.db")),
        (
            "postgres://db/t?sslrootcert=ca.pem&sslcert=%2Fc.pem&sslkey=k.pem&options=x",
            format!(
                "postgres://db/t?sslrootcert={encoded}%2Fca.pem&sslcert=%2Fc.pem&sslkey={encoded}%2Fk.pem&options=x"
            ),
        ),
        (
            "postgres://db/t?sslrootcert=system",
            "postgres://db/t?sslrootcert=system".to_owned(),
        ),
    ] {
        bank.set("store", setting);
        assert_eq!(&bank.directory().store_url()[..], expected);
    }

    bank.edit(|editor| editor.unset("store"));
    let good = settings(&bank);
    save_settings(&bank, format!("store = '/var/lib/t.db'\n{good}"));
    assert_eq!(
        &Directory::load(bank.path()).unwrap().store_url()[..],
        "sqlite:/var/lib/t.db"
    );
    save_settings(&bank, format!("store = ' sqlite:t.db'\n{good}"));
    assert!(load_error(&bank).contains("line 1: `store` is not a store URL"));
}
