//! A bank and a provider that have pinned each other.

use std::convert::Infallible;
use std::fmt::Debug;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Directory, Format, KeySpec, NewKey, Partner, PinOptions, PrivateKey, Usage};
use tessera_token::{Accepted, Attributes, Claims, Expected, SignIn, accept};
use tessera_xml::signature::sign;
use tessera_xml::{Document, Element};

use crate::keys::identity;
use crate::or_refused;

pub(crate) const NOW: Timestamp = Timestamp::constant(1_900_000_000, 0);
pub(crate) const SKEW: SignedDuration = SignedDuration::from_secs(30);

/// The two directories on disk, while their settings are being chosen.
pub(crate) struct Sites {
    pub(crate) bank: TestSite,
    pub(crate) acme: TestSite,
}

/// The two directories in memory.
pub(crate) struct Pair {
    pub(crate) bank: Arc<Directory>,
    pub(crate) acme: Arc<Directory>,
}

impl Sites {
    pub(crate) fn new(format: Format) -> Self {
        let (bank, acme) = (site("bank"), site("acme"));
        let options = || PinOptions::confirmed_by("fuzz").format(format);
        let released = options().release(["note", "role"]);
        bank.pin_profile("acme", &acme.directory().profile(), released);
        acme.pin_profile("bank", &bank.directory().profile(), options().issuer(true));
        Self { bank, acme }
    }

    /// Sets `partners.*.PATH` on both sides.
    pub(crate) fn set(&self, path: &str, value: &str) -> &Self {
        self.bank.set(&format!("partners.acme.{path}"), value);
        self.acme.set(&format!("partners.bank.{path}"), value);
        self
    }

    pub(crate) fn pair(&self) -> Pair {
        Pair {
            bank: self.bank.directory(),
            acme: self.acme.directory(),
        }
    }
}

impl Pair {
    /// The provider, as the bank knows it.
    pub(crate) fn provider(&self) -> &Partner {
        self.bank.partner("acme").unwrap()
    }

    pub(crate) fn bank_key(&self) -> &PrivateKey {
        self.bank.primary_key(Usage::Signing).private_key()
    }

    /// The only claims that a signed seed holds. They are the same in every process.
    pub(crate) fn claims(&self) -> Claims {
        let attributes = Attributes::from([
            ("note".into(), vec!["Zoë <b>&amp;</b> \"'".into()]),
            ("role".into(), vec!["saver".into()]),
        ]);
        let sign_in = SignIn::new(NOW - SKEW, "password");
        let mut claims = Claims::new(
            &self.bank,
            self.provider(),
            "alice",
            attributes,
            sign_in,
            NOW,
        )
        .unwrap();
        claims.id = "_token".into();
        claims.session = "_session".into();
        claims.nonce = "c2l4dGVlbiBvciBtb3JlIGJ5dGVz".into();
        claims.session_expires_at = Some(NOW + SignedDuration::from_hours(1));
        claims
    }

    pub(crate) fn accept(&self, token: &[u8]) -> Option<Accepted> {
        let outcome = accept(token, &self.acme, NOW, &Expected::unsolicited(), |_| {
            Ok::<_, Infallible>(true)
        });
        or_refused(outcome).inspect(|accepted| {
            assert_eq!(accepted.partner(), "bank");
            assert!(!accepted.subject().trim().is_empty());
            assert!(accepted.issued_at() <= NOW + SKEW && NOW - SKEW < accepted.expires_at());
        })
    }
}

/// All that an application learns from a token.
pub(crate) fn said(token: &Accepted) -> impl PartialEq + Debug + '_ {
    (
        (token.id(), token.name_id(), token.attributes()),
        (token.audience(), token.recipient(), token.in_response_to()),
        (token.issued_at(), token.expires_at(), token.sign_in()),
        (token.session(), token.session_expires_at()),
    )
}

/// Signs the first element that is `wanted`.
pub(crate) fn signed(
    xml: &str,
    key: &PrivateKey,
    wanted: impl Fn(&Element<'_>) -> bool,
) -> Option<String> {
    let document = Document::parse(xml.as_bytes()).ok()?;
    let id = document
        .root()
        .descendants()
        .find(wanted)?
        .attribute("ID")?;
    sign(xml, id, key, key.public_key().signature_algorithm(), None).ok()
}

pub(crate) fn site(name: &str) -> TestSite {
    TestSite::with(name, &format!("https://{name}.example"), |init| {
        Usage::ALL.into_iter().fold(init, |init, usage| {
            let spec = match usage {
                Usage::Tls => KeySpec::P256,
                _ => KeySpec::Rsa2048,
            };
            let (key, certificate) = identity(&format!("{name} {usage}"), spec);
            init.key(usage, NewKey::imported(key, vec![certificate]))
        })
    })
}
