//! Signatures, sound and spoiled.

use aws_lc_rs::hmac;
use tessera_keyring::{
    Certificate, CertificateTemplate, KeyKind, KeySpec, OwnKey, PrivateKey, SignatureAlgorithm,
};
use tessera_xml::signature::{SignedInfo, algorithm_uri};
use tessera_xml::{Document, base64};

use super::{Made, cannot, markup};

const HMAC_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256";

#[derive(Clone, Debug)]
pub(crate) struct KeyPair {
    pub(crate) certificate: Certificate,
    pub(crate) key: PrivateKey,
}

/// What is wrong with a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Damage {
    Absent,
    Empty,
    /// One bit of the value.
    Value,
    /// It is made over the digest of other content.
    Digest,
    /// It is a MAC, keyed with the certificate as a partner would have it in a PEM file.
    Hmac,
}

#[derive(Clone, Debug)]
pub(super) struct Signing {
    pub(super) pair: KeyPair,
    pub(super) algorithm: SignatureAlgorithm,
    pub(super) damage: Option<Damage>,
}

impl KeyPair {
    /// A new key of the same kind, in a certificate with the same name and dates.
    pub(crate) fn namesake_of(ours: &Certificate) -> Made<Self> {
        let spec = match ours.public_key().kind() {
            KeyKind::P256 => KeySpec::P256,
            KeyKind::Ed25519 => KeySpec::Ed25519,
            KeyKind::Rsa { bits: ..=2048 } => KeySpec::Rsa2048,
            KeyKind::Rsa { bits: 4096.. } => KeySpec::Rsa4096,
            _ => KeySpec::Rsa3072,
        };
        let key = PrivateKey::generate(spec).map_err(cannot)?;
        let template = CertificateTemplate::new(ours.subject()).map_err(cannot)?;
        let certificate = template
            .validity(ours.not_before(), ours.not_after())
            .self_signed(&key)
            .map_err(cannot)?;
        Ok(Self { certificate, key })
    }
}

impl From<&OwnKey> for KeyPair {
    fn from(own: &OwnKey) -> Self {
        Self {
            certificate: own.certificate().clone(),
            key: own.private_key().clone(),
        }
    }
}

impl Signing {
    /// The root element, with an enveloped signature.
    pub(super) fn sign_xml(&self, xml: &str) -> Made<String> {
        if self.damage == Some(Damage::Absent) {
            return Ok(xml.to_owned());
        }
        let mut info = self.signed_info(xml)?;
        if self.damage == Some(Damage::Digest) {
            info = self.signed_info(&markup::append(xml, " "))?;
        }
        let certificate = Some(&self.pair.certificate);
        let signature = if self.damage == Some(Damage::Hmac) {
            let real = algorithm_uri(self.algorithm).map_err(cannot)?;
            let signed = String::from_utf8_lossy(info.as_bytes()).replace(real, HMAC_SHA256);
            let key = hmac::Key::new(hmac::HMAC_SHA256, self.pair.certificate.to_pem().as_bytes());
            let tag = hmac::sign(&key, signed.as_bytes());
            info.into_signature(tag.as_ref(), None)
                .map_err(cannot)?
                .replace(real, HMAC_SHA256)
        } else {
            let value = self.sign(info.as_bytes())?;
            info.into_signature(&value, certificate).map_err(cannot)?
        };
        Ok(markup::after_issuer(xml, &signature))
    }

    /// `altered` under the signature of `original`, its digest brought up to date if `redigest`.
    pub(super) fn transplant(&self, original: &str, altered: &str, redigest: bool) -> Made<String> {
        let signed = self.sign_xml(original)?;
        let mut signature = markup::element(&signed, "Signature")
            .unwrap_or_default()
            .to_owned();
        if redigest {
            let info = self.signed_info(altered)?;
            let info = String::from_utf8_lossy(info.as_bytes());
            signature = markup::with_text(
                &signature,
                "DigestValue",
                markup::text(&info, "DigestValue").unwrap_or_default(),
            );
        }
        Ok(markup::after_issuer(altered, &signature))
    }

    pub(super) fn sign(&self, bytes: &[u8]) -> Made<Vec<u8>> {
        let mut value = self.pair.key.sign(self.algorithm, bytes).map_err(cannot)?;
        match self.damage {
            Some(Damage::Absent | Damage::Empty) => value.clear(),
            Some(Damage::Value) => flip_last_bit(&mut value),
            _ => {}
        }
        Ok(value)
    }

    fn signed_info(&self, xml: &str) -> Made<SignedInfo> {
        let describe = || {
            let document = Document::parse(xml.as_bytes())?;
            SignedInfo::over(
                &document.root().canonical()?,
                document.root().required_attribute("ID")?,
                self.algorithm,
            )
        };
        describe().map_err(cannot)
    }
}

pub(super) fn flip_last_bit(bytes: &mut [u8]) {
    if let Some(last) = bytes.last_mut() {
        *last ^= 1;
    }
}

/// Changes one bit at the end of the data's `CipherValue`, which follows the key's. Under GCM
/// that is the tag, so a site that ignores the tag finds a perfectly good token inside.
pub(super) fn damage_ciphertext(encrypted: &str) -> String {
    let data = encrypted
        .rfind("<xenc:CipherValue>")
        .and_then(|at| markup::text(&encrypted[at..], "CipherValue"));
    let data = data.unwrap_or_default();
    let mut bytes = base64::decode(data.as_bytes()).unwrap_or_default();
    flip_last_bit(&mut bytes);
    encrypted.replacen(data, &base64::encode(&bytes), 1)
}
