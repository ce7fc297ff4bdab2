use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use cryptoki::context::Pkcs11;
use cryptoki::object::{Attribute, AttributeType, ObjectClass};
use jiff::Timestamp;
use tessera_keyring::{
    Digest, Directory, Error, Init, KeySpec, KeyTransport, NewKey, Password, PrivateKey, Secrets,
    SignatureAlgorithm, Usage,
};

const MODULE: &str = "/usr/lib/softhsm/libsofthsm2.so";
const FOLDER: &str = "TESSERA_TEST_TOKEN_FOLDER";

/// SoftHSM is configured through the environment and is one per process, so each test runs again
/// in a process of its own, where `body` gets a directory whose keys are in a new token.
fn with_token(test: &str, body: impl FnOnce(&Path, Directory)) {
    if let Some(folder) = env::var_os(FOLDER).map(PathBuf::from) {
        let key = |spec| NewKey::generated().spec(spec);
        let init = Init::new("bank", "https://bank.example")
            .unwrap()
            .key_spec(KeySpec::Rsa2048)
            .key(Usage::Signing, key(KeySpec::Ed25519))
            .key(Usage::Tls, key(KeySpec::P256));
        return body(
            &folder,
            init.hsm(Path::new(MODULE), "bank", None)
                .create(folder.join("bank"), Timestamp::now())
                .unwrap(),
        );
    }
    let folder = tempfile::tempdir().unwrap();
    let (tokens, configuration) = (
        folder.path().join("tokens"),
        folder.path().join("softhsm2.conf"),
    );
    fs::create_dir(&tokens).unwrap();
    fs::write(
        &configuration,
        format!("directories.tokendir = {}\n", tokens.display()),
    )
    .unwrap();
    let run = |command: &mut Command| {
        let output = command
            .env("SOFTHSM2_CONF", &configuration)
            .env(FOLDER, folder.path())
            .env("TESSERA_HSM_PIN", "1234")
            .output()
            .unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.success(), "{text}");
        text
    };
    run(Command::new("softhsm2-util").args([
        "--init-token",
        "--free",
        "--label",
        "bank",
        "--pin",
        "1234",
        "--so-pin",
        "5678",
    ]));
    let outcome = run(Command::new(env::current_exe().unwrap()).args([
        "--ignored",
        "--exact",
        &format!("hsm::{test}"),
    ]));
    assert!(outcome.contains("1 passed"), "{outcome}");
}

fn sign(key: &PrivateKey) -> Result<(), Error> {
    let algorithm = key.public_key().signature_algorithm();
    key.sign(algorithm, b"token").map(|signature| {
        key.public_key()
            .verify(algorithm, b"token", &signature)
            .unwrap()
    })
}

/// Ends every session and login, as a restart of the token does.
fn restart_token() {
    Pkcs11::new(MODULE).unwrap().finalize().unwrap();
}

#[test]
#[ignore = "needs softhsm2"]
fn keys_in_a_token_do_all_that_files_do() {
    with_token("keys_in_a_token_do_all_that_files_do", |_, directory| {
        for usage in Usage::ALL {
            let key = directory.primary_key(usage);
            sign(key.private_key()).unwrap();
            assert!(key.certificate().is_signed_by(key.certificate()));
        }
        let rsa = directory.primary_key(Usage::Encryption).private_key();
        for algorithm in Digest::ALL.into_iter().flat_map(|digest| {
            [
                SignatureAlgorithm::RsaPkcs1(digest),
                SignatureAlgorithm::RsaPss(digest),
            ]
        }) {
            rsa.public_key()
                .verify(algorithm, b"m", &rsa.sign(algorithm, b"m").unwrap())
                .unwrap();
        }
        let oaep = Digest::ALL
            .into_iter()
            .flat_map(|digest| Digest::ALL.map(|mgf| KeyTransport::Oaep { digest, mgf }));
        for transport in oaep.chain([KeyTransport::Pkcs1v15]) {
            let mut ciphertext = rsa.public_key().encrypt(transport, b"content key").unwrap();
            assert_eq!(
                **rsa.decrypt(transport, &ciphertext).unwrap(),
                *b"content key",
                "{transport}"
            );
            ciphertext[9] ^= 1;
            for bad in [ciphertext, vec![0xff; 256], vec![0; 256]] {
                match rsa.decrypt(transport, &bad) {
                    Ok(made_up) => {
                        assert!(transport == KeyTransport::Pkcs1v15 && **made_up != *b"content key")
                    }
                    Err(error) => assert!(
                        matches!(error, Error::Undecryptable),
                        "{transport}: {error}"
                    ),
                }
            }
        }
    });
}

#[test]
#[ignore = "needs softhsm2"]
fn keys_in_a_token_cannot_be_taken_out() {
    with_token("keys_in_a_token_cannot_be_taken_out", |_, directory| {
        let key = directory.primary_key(Usage::Signing).private_key();
        assert!(
            key.to_pem(None)
                .unwrap_err()
                .to_string()
                .contains("never exported")
        );
        assert_eq!(
            directory.secret_files(),
            [directory.path().join("keys/pseudonym.key")]
        );

        // The login is the process's, so this session shares it.
        sign(key).unwrap();
        let module = Pkcs11::new(MODULE).unwrap();
        let session = module
            .open_ro_session(module.get_slots_with_initialized_token().unwrap()[0])
            .unwrap();
        let keys = session
            .find_objects(&[Attribute::Class(ObjectClass::PRIVATE_KEY)])
            .unwrap();
        assert_eq!(keys.len(), 3);
        for key in keys {
            let found = session.get_attributes(
                key,
                &[
                    AttributeType::NeverExtractable,
                    AttributeType::AlwaysSensitive,
                    AttributeType::Local,
                ],
            );
            assert_eq!(
                found.unwrap(),
                [
                    Attribute::NeverExtractable(true),
                    Attribute::AlwaysSensitive(true),
                    Attribute::Local(true)
                ]
            );
        }
    });
}

#[test]
#[ignore = "needs softhsm2"]
fn a_lost_session_is_opened_again_and_a_missing_token_is_an_outage() {
    with_token(
        "a_lost_session_is_opened_again_and_a_missing_token_is_an_outage",
        |folder, directory| {
            let [signing, decryption] = [Usage::Signing, Usage::Encryption]
                .map(|usage| directory.primary_key(usage).private_key());
            let transport = KeyTransport::Oaep {
                digest: Digest::Sha1,
                mgf: Digest::Sha1,
            };
            let ciphertext = decryption
                .public_key()
                .encrypt(transport, b"content key")
                .unwrap();
            sign(signing).unwrap();
            restart_token();
            sign(signing).unwrap();
            restart_token();
            assert_eq!(
                **decryption.decrypt(transport, &ciphertext).unwrap(),
                *b"content key"
            );

            restart_token();
            fs::rename(folder.join("tokens"), folder.join("unplugged")).unwrap();
            fs::create_dir(folder.join("tokens")).unwrap();
            assert!(matches!(sign(signing), Err(Error::KeyUnavailable(_))));
            assert!(matches!(
                decryption.decrypt(transport, &ciphertext),
                Err(Error::KeyUnavailable(_))
            ));

            restart_token();
            fs::rename(folder.join("unplugged"), folder.join("tokens")).unwrap();
            std::thread::scope(|scope| {
                for _ in 0..4 {
                    scope.spawn(|| sign(signing).unwrap());
                }
            });
        },
    );
}

#[test]
#[ignore = "needs softhsm2"]
fn a_wrong_pin_or_label_is_named() {
    with_token("a_wrong_pin_or_label_is_named", |_, directory| {
        let complaint = |secrets: &Secrets| {
            sign(
                Directory::load_with(directory.path(), secrets)
                    .unwrap()
                    .primary_key(Usage::Tls)
                    .private_key(),
            )
            .unwrap_err()
            .to_string()
        };
        let mut wrong = Secrets::default();
        wrong.hsm_pin = Some(Password::new("4321"));
        assert!(complaint(&wrong).contains("the PIN is wrong"));

        let (settings, label) = (
            directory.path().join("tessera.toml"),
            directory.primary_key(Usage::Tls).hsm_label().unwrap(),
        );
        fs::write(
            &settings,
            fs::read_to_string(&settings)
                .unwrap()
                .replace(label, "lost"),
        )
        .unwrap();
        assert!(complaint(&Secrets::default()).contains("0 private keys labelled `lost`"));
    });
}
