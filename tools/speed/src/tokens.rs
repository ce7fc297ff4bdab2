//! Issuing and accepting tokens, with RSA-2048 and without the store.

use std::convert::Infallible;

use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{
    OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, OaepPublicEncryptingKey, PrivateDecryptingKey,
};
use aws_lc_rs::signature::{
    ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaKeyPair,
};
use jiff::Timestamp;
use tempfile::TempDir;
use tessera_keyring::{Allowance, Directory, Editor, Format, Init, KeySpec, PinOptions, Usage};
use tessera_operator::{Failure, Result};
use tessera_token::{
    AcceptError, Accepted, Attributes, Claims, DirectorySigner, Expected, IssueError, SignIn,
};

use super::Bench;

const ROWS: [&str; 8] = [
    "issue",
    "verify",
    "saml-issue",
    "saml-verify",
    "saml-verify-signed",
    "legacy-verify",
    "scaling-100",
    "scaling-1000",
];
const ATTRIBUTES: usize = 10;
const MOST_ATTRIBUTES: usize = 1000;
const MODULUS_BYTES: usize = 256;

pub(super) fn rows(bench: &mut Bench<'_>) -> Result {
    if !bench.wants(&ROWS) {
        return Ok(());
    }
    let sites = Sites::new()?;

    let token = |pair: &Pair, attributes| pair.issue(attributes).map_err(Failure::refused);

    let native = sites.pair(Format::Native, "{}")?;
    let bare = Bare::new(&native)?;
    let issued = token(&native, ATTRIBUTES)?;
    bench.compare(
        "issue",
        1.25,
        || native.issue(ATTRIBUTES),
        || bare.sign().and(bare.encrypt()),
    )?;
    bench.compare(
        "verify",
        1.3,
        || native.accept(&issued),
        || bare.decrypt().and(bare.verify()),
    )?;

    // One signature, as most identity providers send: a second would raise the floor too.
    let saml = sites.pair(Format::Saml2, "{ sign = 'assertion' }")?;
    let issued = token(&saml, ATTRIBUTES)?;
    bench.compare(
        "saml-issue",
        None,
        || saml.issue(ATTRIBUTES),
        || bare.sign().and(bare.encrypt()),
    )?;
    bench.compare(
        "saml-verify",
        1.35,
        || saml.accept(&issued),
        || bare.decrypt().and(bare.verify()),
    )?;

    let signed = sites.pair(Format::Saml2, "{ sign = 'response', encryption = 'none' }")?;
    let issued = token(&signed, ATTRIBUTES)?;
    bench.compare(
        "saml-verify-signed",
        None,
        || signed.accept(&issued),
        || bare.verify(),
    )?;
    for (name, attributes) in [("scaling-100", 100), ("scaling-1000", MOST_ATTRIBUTES)] {
        let (large, small) = (
            token(&signed, attributes)?,
            token(&signed, attributes / 10)?,
        );
        let ten_small = || (0..10).try_for_each(|_| signed.accept(&small).map(drop));
        bench.compare(name, 1.0, || signed.accept(&large), ten_small)?;
    }

    let legacy = sites.pair(Format::Legacy, "{}")?;
    let issued = token(&legacy, ATTRIBUTES)?;
    bench.compare(
        "legacy-verify",
        None,
        || legacy.accept(&issued),
        || bare.decrypt().and(bare.verify()),
    )
}

/// Two throw-away trust directories.
struct Sites {
    folder: TempDir,
    bank: Directory,
    provider: Directory,
}

impl Sites {
    fn new() -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let site = |name: &str| {
            let url = format!("https://{name}.example");
            Init::new(&url, &url)?
                .key_spec(KeySpec::Rsa2048)
                .create(folder.path().join(name), Timestamp::now())
        };
        Ok(Self {
            bank: site("bank")?,
            provider: site("provider")?,
            folder,
        })
    }

    /// Pins each at the other, and loads both as they then are.
    fn pair(&self, format: Format, saml: &str) -> Result<Pair> {
        let now = Timestamp::now();
        let pin = |own: &str, name: &str, other: &Directory, released: usize| {
            let path = self.folder.path().join(own);
            let options = PinOptions::confirmed_by("tessera speed")
                .issuer(own != "bank")
                .format(format)
                .allow([Allowance::Unencrypted]);
            let mut editor = Editor::open(&path, now)?;
            editor.pin(
                name,
                &other.profile(),
                &options.release(attributes(released).into_keys()),
            )?;
            editor.set(&format!("partners.{name}.saml"), saml)?;
            editor.commit()?;
            Directory::load(path)
        };
        Ok(Pair {
            bank: pin("bank", "provider", &self.provider, MOST_ATTRIBUTES)?,
            provider: pin("provider", "bank", &self.bank, 0)?,
            now,
        })
    }
}

struct Pair {
    bank: Directory,
    provider: Directory,
    now: Timestamp,
}

impl Pair {
    /// All from the application's values to the form field's.
    fn issue(&self, count: usize) -> Result<String, IssueError> {
        let (partner, sign_in) = (
            self.bank.partner("provider")?,
            SignIn::new(self.now, "password"),
        );
        let subject = "5f0c1e7a9b3d4c62a8e1f7b09d2c6e43";
        let claims = Claims::new(
            &self.bank,
            partner,
            subject,
            attributes(count),
            sign_in,
            self.now,
        )?;
        Ok(tessera_token::issue(&claims, &[], &self.bank, partner, &DirectorySigner)?.value)
    }

    fn accept(&self, token: &str) -> Result<Accepted, AcceptError<Infallible>> {
        tessera_token::accept(
            token.as_bytes(),
            &self.provider,
            self.now,
            &Expected::unsolicited(),
            |_| Ok(true),
        )
    }
}

fn attributes(count: usize) -> Attributes {
    (0..count)
        .map(|n| {
            (
                format!("attribute-{n:04}"),
                vec![format!("the value of number {n:04}")],
            )
        })
        .collect()
}

/// The same two keys in `aws-lc-rs`, parsed beforehand, with nothing of ours in between.
struct Bare {
    signer: RsaKeyPair,
    verifier: ParsedPublicKey,
    encrypter: OaepPublicEncryptingKey,
    decrypter: OaepPrivateDecryptingKey,
    signature: [u8; MODULUS_BYTES],
    wrapped_key: [u8; MODULUS_BYTES],
}

impl Bare {
    /// Stands for both an AES-256 key and a digest.
    const MESSAGE: [u8; 32] = [7; 32];

    fn new(pair: &Pair) -> Result<Self> {
        let signing = pair.bank.primary_key(Usage::Signing).private_key();
        let decrypting = pair.provider.primary_key(Usage::Encryption).private_key();
        let decrypting = PrivateDecryptingKey::from_pkcs8(&decrypting.to_pkcs8()?)?;
        let mut bare = Self {
            signer: RsaKeyPair::from_pkcs8(&signing.to_pkcs8()?)?,
            verifier: ParsedPublicKey::new(
                &RSA_PKCS1_2048_8192_SHA256,
                signing.public_key().raw(),
            )?,
            encrypter: OaepPublicEncryptingKey::new(decrypting.public_key())?,
            decrypter: OaepPrivateDecryptingKey::new(decrypting)?,
            signature: [0; MODULUS_BYTES],
            wrapped_key: [0; MODULUS_BYTES],
        };
        (bare.signature, bare.wrapped_key) = (bare.sign()?, bare.encrypt()?);
        Ok(bare)
    }

    fn sign(&self) -> Result<[u8; MODULUS_BYTES], Unspecified> {
        let mut signature = [0; MODULUS_BYTES];
        self.signer.sign(
            &RSA_PKCS1_SHA256,
            &SystemRandom::new(),
            &Self::MESSAGE,
            &mut signature,
        )?;
        Ok(signature)
    }

    fn verify(&self) -> Result<(), Unspecified> {
        self.verifier.verify_sig(&Self::MESSAGE, &self.signature)
    }

    fn encrypt(&self) -> Result<[u8; MODULUS_BYTES], Unspecified> {
        let mut wrapped = [0; MODULUS_BYTES];
        self.encrypter
            .encrypt(&OAEP_SHA1_MGF1SHA1, &Self::MESSAGE, &mut wrapped, None)?;
        Ok(wrapped)
    }

    fn decrypt(&self) -> Result<(), Unspecified> {
        self.decrypter
            .decrypt(
                &OAEP_SHA1_MGF1SHA1,
                &self.wrapped_key,
                &mut [0; MODULUS_BYTES],
                None,
            )
            .map(drop)
    }
}
