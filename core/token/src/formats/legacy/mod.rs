//! The fixed layouts of older partners: a filled template, its RSA signature, and encryption.

mod fields;
mod open;
mod seal;
mod template;

use tessera_keyring::{Directory, Format, KeyKind, Partner, SignatureAlgorithm};

pub(crate) use fields::{id_of, payload};
pub(crate) use open::open;
pub use seal::LegacyDraft;

use crate::draft::digest;
use crate::issue::Rendered;
use crate::signer::Signing;
use crate::{IssueError, Part};

/// Every legacy partner's pins hash the whole payload, so it is held to less than other tokens.
const MAX_BYTES: usize = 64 * 1024;

/// Whether bytes that are not XML could be some partner's token.
pub(crate) fn is_in_use(directory: &Directory) -> bool {
    partners(directory).next().is_some()
}

/// The form fields in which legacy partners post their tokens.
pub(crate) fn field_names(directory: &Directory) -> impl Iterator<Item = &str> {
    partners(directory).map(|partner| partner.legacy().field.as_str())
}

pub(crate) fn render(signing: &Signing<'_>) -> Result<Rendered, IssueError> {
    let Signing {
        claims, partner, ..
    } = *signing;
    if !matches!(signing.certificate.public_key().kind(), KeyKind::Rsa { .. }) {
        return Err(IssueError::layout(partner, "it needs an RSA signing key"));
    }
    let draft = LegacyDraft::new(claims, partner)?;
    // One key signs every layout, and a value in this one may stand where another has its audience.
    let mut others = partners(signing.directory).filter(|other| other.name() != partner.name());
    if let Some(other) = others.find(|other| fields::is_addressed_to(&draft.payload, other)) {
        let problem = format!("`{}` would take it for a token of its own", other.name());
        return Err(IssueError::layout(partner, problem));
    }
    let signature = signing.sign(Part::Legacy, draft.algorithm, &draft.payload)?;
    let bytes = draft.seal(&signature, partner, claims.issued_at)?;
    if bytes.len() > MAX_BYTES {
        return Err(IssueError::layout(
            partner,
            format!("it would be longer than {MAX_BYTES} bytes"),
        ));
    }
    let settings = partner.legacy();
    Ok(Rendered {
        field: settings.field.clone(),
        bytes,
        other_fields: settings.form.clone().into_iter().collect(),
    })
}

fn partners(directory: &Directory) -> impl Iterator<Item = &Partner> {
    directory
        .partners()
        .filter(|partner| partner.format() == Format::Legacy)
}

fn algorithm(partner: &Partner) -> SignatureAlgorithm {
    SignatureAlgorithm::RsaPkcs1(digest(partner.legacy().digest))
}
