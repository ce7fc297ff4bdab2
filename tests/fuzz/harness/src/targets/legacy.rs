//! Legacy tokens in four layouts. The mode picks the layout, and how far the harness takes the
//! input: it is a whole token, a payload with its signature, or a payload alone.

use std::sync::LazyLock;

use tessera_keyring::{Format, NewKey, PinOptions};
use tessera_token::{Accepted, Claims, LegacyDraft};
use tessera_xml::base64;

use crate::keys::weak_identity;
use crate::pair::{NOW, Pair, Sites, said};
use crate::{Target, reshape, with_mode};

/// Tokens in legacy layouts.
pub const LEGACY: Target = Target {
    name: "legacy",
    seeds,
    check: |input| check(input).is_some(),
    syntax: Some(&reshape::XML),
};

const LAYOUT: u8 = 3;
const SEAL: u8 = 4;
const SIGN_AND_SEAL: u8 = 8;
const SIGNATURE_BYTES: usize = 256;

const SETTINGS: [&str; 4] = [
    "{ encryption = 'aes256-gcm' }",
    "{ template = 'v1;{subject};{time};{attributes}', time = '%Y%m%d%H%M%S%z', \
       signature = 'base64', signature_separator = '|', encryption = 'none' }",
    r#"{ template = '<sso at="{time}"><u>{subject}</u><n>{attribute:note}</n><o>{issuer}, {attributes}</o></sso>', charset = 'iso-8859-1', signature = 'hex', encryption = 'aes128-cbc' }"#,
    "{ template = '{issuer}|{subject}|{attributes}|{time}', institution = '0042', \
       encryption = 'rsa-blocks' }",
];

static LAYOUTS: LazyLock<[Layout; 4]> = LazyLock::new(|| {
    let sites = Sites::new(Format::Legacy);
    sites.set(
        "allow",
        "['cbc', 'rsa1024', 'rsa1_5', 'unbound', 'unencrypted']",
    );
    SETTINGS.map(|settings| {
        sites.set("legacy", settings);
        if settings.contains("rsa-blocks") {
            use_weak_key(&sites);
        }
        Layout::new(sites.pair())
    })
});

struct Layout {
    pair: Pair,
    claims: Claims,
    draft: LegacyDraft,
}

static GENUINE: LazyLock<[Accepted; 4]> = LazyLock::new(|| {
    let accepted = |layout: &Layout| layout.accept_signed(&layout.draft.payload).unwrap();
    LAYOUTS.each_ref().map(accepted)
});

fn seeds() -> Vec<Vec<u8>> {
    let of_layout = |(mode, layout): (u8, &Layout)| {
        let payload = &layout.draft.payload;
        let signature = layout.sign(payload);
        [
            with_mode(mode, layout.seal(payload, &signature).unwrap()),
            with_mode(mode | SEAL, [&payload[..], &signature].concat()),
            with_mode(mode | SIGN_AND_SEAL, payload),
        ]
    };
    (0..).zip(LAYOUTS.iter()).flat_map(of_layout).collect()
}

fn check(input: &[u8]) -> Option<()> {
    let (&mode, bytes) = input.split_first()?;
    let number = usize::from(mode & LAYOUT);
    let layout = &LAYOUTS[number];
    if mode & SIGN_AND_SEAL != 0 {
        layout.check_round_trip(&layout.accept_signed(bytes)?);
        return Some(());
    }
    let accepted = if mode & SEAL == 0 {
        layout.accept(bytes)?
    } else {
        let (payload, signature) = bytes.split_last_chunk::<SIGNATURE_BYTES>()?;
        layout.accept(&layout.seal(payload, signature)?)?
    };
    assert_eq!(said(&accepted), said(&GENUINE[number]), "a forgery");
    Some(())
}

impl Layout {
    fn new(pair: Pair) -> Self {
        let claims = pair.claims();
        let draft = LegacyDraft::new(&claims, pair.provider()).unwrap();
        Self {
            pair,
            claims,
            draft,
        }
    }

    /// Whatever was read is read the same once we have written it, if the layout can hold it.
    fn check_round_trip(&self, accepted: &Accepted) {
        let mut claims = self.claims.clone();
        claims.subject = accepted.subject().to_owned();
        claims.attributes = accepted.attributes().clone();
        claims.issued_at = accepted.issued_at();
        if let Ok(draft) = LegacyDraft::new(&claims, self.pair.provider())
            && let Some(token) = self.seal(&draft.payload, &self.sign(&draft.payload))
        {
            let again = self.accept(&token).unwrap();
            assert_eq!(
                (again.subject(), again.attributes(), again.issued_at()),
                (&*claims.subject, &claims.attributes, claims.issued_at)
            );
        }
    }

    fn accept_signed(&self, payload: &[u8]) -> Option<Accepted> {
        self.accept(&self.seal(payload, &self.sign(payload))?)
    }

    fn accept(&self, token: &[u8]) -> Option<Accepted> {
        self.pair.accept(base64::encode(token).as_bytes())
    }

    fn sign(&self, payload: &[u8]) -> Vec<u8> {
        self.pair
            .bank_key()
            .sign(self.draft.algorithm, payload)
            .unwrap()
    }

    fn seal(&self, payload: &[u8], signature: &[u8]) -> Option<Vec<u8>> {
        let mut draft = self.draft.clone();
        draft.payload = payload.to_vec();
        draft.seal(signature, self.pair.provider(), NOW).ok()
    }
}

fn use_weak_key(Sites { bank, acme }: &Sites) {
    let (key, certificate) = weak_identity();
    acme.edit(|editor| editor.add_legacy_key(&NewKey::imported(key, vec![certificate])));
    let directory = acme.directory();
    let profile = directory.profile_for(directory.partner("bank").unwrap());
    bank.pin_profile("acme", &profile, PinOptions::confirmed_by("fuzz"));
}
