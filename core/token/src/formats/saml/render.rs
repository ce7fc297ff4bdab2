//! Writing a response: sign the assertion, encrypt it, then sign the response.

use tessera_keyring::settings::{SamlEncryption, SignedParts};
use tessera_keyring::{Allowance, Certificate, Digest, Partner, SignatureAlgorithm};
use tessera_xml::encryption::Cipher;
use tessera_xml::{Error, Writer, time};

use super::{BEARER, DECLARE_SAML, Envelope, VERSION, class_of};
use crate::draft::default_cipher;
use crate::formats::codec::Rendered;
use crate::signer::{Signing, Unsigned};
use crate::{AnyDraft, Claims, Draft, IssueError, Layout, NameId, Part, ResponseDraft, Status};

const URI_NAMES: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri";

pub(crate) fn render(signing: &Signing<'_>) -> Result<Rendered, IssueError> {
    let Signing {
        claims, partner, ..
    } = *signing;
    let parts = match (partner.saml().sign, signing.signer.signs_responses()) {
        (parts, true) => parts,
        (SignedParts::Both | SignedParts::Assertion, false) => SignedParts::Assertion,
        (SignedParts::Response, false) => {
            return Err(IssueError::layout(
                partner,
                "our signer signs only assertions; set saml.sign to `assertion`",
            ));
        }
    };
    let layout = Layout::of(partner);
    let algorithm = algorithm(layout.digest, &signing.certificate);
    let sign_unless = |only, part, unsigned: Unsigned| {
        if parts == only {
            Ok(unsigned.xml)
        } else {
            signing.sign_xml(part, algorithm, unsigned)
        }
    };

    let cipher = cipher(partner)?;
    let assertion = sign_unless(
        SignedParts::Response,
        Part::Assertion,
        write_assertion(claims, &layout)?,
    )?;
    let encrypted = cipher
        .map(|cipher| {
            signing.encrypt(
                &assertion,
                (partner.saml().key_transport.transport(), cipher),
            )
        })
        .transpose()?;
    let response = write_response(claims, |xml| {
        match &encrypted {
            Some(data) => xml
                .open("saml:EncryptedAssertion", &[DECLARE_SAML])
                .raw(data)
                .close(),
            None => xml.raw(&assertion),
        };
    })?;
    Ok(sign_unless(SignedParts::Assertion, Part::Response, response)?.into())
}

pub(crate) fn draft(claims: &Claims, partner: &Partner) -> Result<AnyDraft, IssueError> {
    let mut gap = 0;
    let Unsigned {
        id,
        xml: mut before,
        ..
    } = write_response(claims, |xml| gap = xml.position())?;
    let after = before.split_off(gap);
    let parts = partner.saml().sign;
    Ok(AnyDraft::Xml(Draft {
        token: write_assertion(claims, &Layout::of(partner))?.xml,
        signs_token: parts != SignedParts::Response,
        encryption: cipher(partner)?
            .map(|cipher| (partner.saml().key_transport.transport(), cipher)),
        response: Some(ResponseDraft {
            id,
            before,
            after,
            signed: parts != SignedParts::Assertion,
        }),
    }))
}

pub(crate) fn algorithm(rsa: Digest, signer: &Certificate) -> SignatureAlgorithm {
    match signer.public_key().signature_algorithm() {
        SignatureAlgorithm::RsaPkcs1(_) => SignatureAlgorithm::RsaPkcs1(rsa),
        usual => usual,
    }
}

fn write_response(claims: &Claims, assertion: impl FnOnce(&mut Writer)) -> Result<Unsigned, Error> {
    let envelope = Envelope {
        name: "samlp:Response",
        id: &format!("{}-response", claims.id),
        issuer: &claims.issuer,
        destination: &claims.recipient,
        issued_at: claims.issued_at,
        optional: &[("InResponseTo", claims.in_response_to.as_deref())],
    };
    envelope.around(|xml| {
        Status::new("Success", None).write(xml);
        assertion(xml);
    })
}

pub(crate) fn write_assertion(claims: &Claims, layout: &Layout) -> Result<Unsigned, Error> {
    let (issued_at, expires_at) = (
        time::format(claims.issued_at),
        time::format(claims.expires_at),
    );
    let mut xml = Writer::new();
    xml.open(
        "saml:Assertion",
        &[
            DECLARE_SAML,
            ("ID", &claims.id),
            ("Version", VERSION),
            ("IssueInstant", &issued_at),
        ],
    );
    let signature_at = xml.leaf("saml:Issuer", &[], &claims.issuer).position();

    xml.open("saml:Subject", &[]);
    NameId::of_kind(
        layout.name_id,
        &claims.subject,
        &claims.issuer,
        &claims.audience,
    )
    .write(&mut xml, &[]);
    xml.open("saml:SubjectConfirmation", &[("Method", BEARER)])
        .open_with(
            "saml:SubjectConfirmationData",
            &[
                ("Recipient", &claims.recipient),
                ("NotOnOrAfter", &expires_at),
            ],
            &[("InResponseTo", claims.in_response_to.as_deref())],
        )
        .close()
        .close()
        .close();

    xml.open(
        "saml:Conditions",
        &[("NotBefore", &issued_at), ("NotOnOrAfter", &expires_at)],
    )
    .open("saml:AudienceRestriction", &[])
    .leaf("saml:Audience", &[], &claims.audience)
    .close()
    .close();

    let session_expires_at = claims.session_expires_at.map(time::format);
    xml.open_with(
        "saml:AuthnStatement",
        &[
            ("AuthnInstant", &time::format(claims.sign_in.at)),
            ("SessionIndex", &claims.session),
        ],
        &[("SessionNotOnOrAfter", session_expires_at.as_deref())],
    )
    .open("saml:AuthnContext", &[])
    .leaf(
        "saml:AuthnContextClassRef",
        &[],
        &class_of(&claims.sign_in.method),
    )
    .close()
    .close();

    write_attributes(&mut xml, claims, layout);
    Ok(Unsigned {
        id: claims.id.clone(),
        xml: xml.finish()?,
        signature_at,
    })
}

fn write_attributes(xml: &mut Writer, claims: &Claims, layout: &Layout) {
    // The schema does not allow an empty statement.
    if claims.attributes.is_empty() {
        return;
    }
    xml.open("saml:AttributeStatement", &[]);
    for (name, values) in &claims.attributes {
        let name = layout.rename.theirs(name);
        xml.open_with(
            "saml:Attribute",
            &[("Name", name)],
            &[("NameFormat", name.contains(':').then_some(URI_NAMES))],
        );
        for value in values {
            xml.leaf("saml:AttributeValue", &[], value);
        }
        xml.close();
    }
    xml.close();
}

fn cipher(partner: &Partner) -> Result<Option<Cipher>, IssueError> {
    Ok(match partner.saml().encryption {
        None => default_cipher(partner),
        Some(SamlEncryption::Aes256Gcm) => Some(Cipher::Aes256Gcm),
        Some(SamlEncryption::Aes128Gcm) => Some(Cipher::Aes128Gcm),
        Some(SamlEncryption::Aes256Cbc) => Some(Cipher::Aes256Cbc),
        Some(SamlEncryption::Aes128Cbc) => Some(Cipher::Aes128Cbc),
        Some(SamlEncryption::None) => {
            IssueError::require(partner, Some(Allowance::Unencrypted))?;
            None
        }
    })
}
