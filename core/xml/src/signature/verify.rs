//! Checking a signature.

use aws_lc_rs::digest;
use tessera_keyring::{Allowances, Certificate, Digest, SignatureAlgorithm};

use super::algorithm::{ENVELOPED, EXCLUSIVE, algorithm_from_uri, digest_from_uri, form_from_uri};
use crate::canonical::{self, Form, Method};
use crate::{Element, Error, Quoted, ns};

const MAX_PREFIXES: usize = 64;

/// A signature that fits the profile, not yet verified.
#[derive(Debug)]
pub struct Signature<'d> {
    signed: Element<'d>,
    element: Element<'d>,
    info: Element<'d>,
    info_form: Form<'d>,
    algorithm: SignatureAlgorithm,
    value: Vec<u8>,
    content_form: Form<'d>,
    digest: Digest,
    digest_value: Vec<u8>,
}

/// Why a signature does not hold.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SignatureError {
    /// The signed content has no canonical form.
    #[error(transparent)]
    Canonical(#[from] Error),
    /// None of the certificates' keys made the signature.
    #[error("no pinned certificate verifies the signature")]
    WrongKey,
    /// The signature is genuine, but was made over other content.
    #[error("the content was changed after it was signed")]
    Altered,
}

impl<'d> Signature<'d> {
    /// The signature of this very element, if it has one. One outside the profile is an error.
    pub fn of(signed: Element<'d>) -> Result<Option<Self>, Error> {
        let Some(element) = signed.optional_child(ns::DSIG, "Signature")? else {
            return Ok(None);
        };
        only_children(element, &["SignedInfo", "SignatureValue", "KeyInfo"])?;
        let info = element.child(ns::DSIG, "SignedInfo")?;
        only_children(
            info,
            &["CanonicalizationMethod", "SignatureMethod", "Reference"],
        )?;
        let reference = info.child(ns::DSIG, "Reference")?;
        only_children(reference, &["Transforms", "DigestMethod", "DigestValue"])?;

        let (id, uri) = (
            signed.required_attribute("ID")?,
            reference.required_attribute("URI")?,
        );
        if id.is_empty() || uri.strip_prefix('#') != Some(id) {
            let (uri, id) = (Quoted(uri), Quoted(id));
            return Err(reference.invalid(format!(
                "it refers to {uri}, but the enclosing element's ID is {id}"
            )));
        }
        Ok(Some(Self {
            signed,
            element,
            info,
            info_form: form(info.child(ns::DSIG, "CanonicalizationMethod")?)?,
            algorithm: named(info.child(ns::DSIG, "SignatureMethod")?, algorithm_from_uri)?,
            value: element.child(ns::DSIG, "SignatureValue")?.base64()?,
            content_form: transforms(reference.child(ns::DSIG, "Transforms")?)?,
            digest: named(reference.child(ns::DSIG, "DigestMethod")?, digest_from_uri)?,
            digest_value: reference.child(ns::DSIG, "DigestValue")?.base64()?,
        }))
    }

    /// The allowances that its algorithms need. Enforcing them is the caller's task.
    pub fn needs(&self) -> Allowances {
        Allowances::NONE | self.algorithm.needs() | self.digest.needs()
    }

    /// Returns the first of `certificates` whose key signed the element as it now stands.
    pub fn verify<'c>(
        &self,
        certificates: impl IntoIterator<Item = &'c Certificate> + Clone,
    ) -> Result<&'c Certificate, SignatureError> {
        // Some issuers sign an element in place and then encrypt it, and others sign it alone.
        // The two differ only in declarations that no name in the element uses.
        let decrypted = self.signed.document().context().is_some();
        match self.verify_as(certificates.clone(), false) {
            Err(first) if decrypted => self.verify_as(certificates, true).map_err(|_| first),
            outcome => outcome,
        }
    }

    fn verify_as<'c>(
        &self,
        certificates: impl IntoIterator<Item = &'c Certificate>,
        detached: bool,
    ) -> Result<&'c Certificate, SignatureError> {
        let form = Form {
            detached,
            ..self.info_form.clone()
        };
        let info = canonical::to_string(self.info, &form, &|_| true)?;
        let signer = certificates.into_iter().find(|certificate| {
            certificate
                .public_key()
                .verify(self.algorithm, info.as_bytes(), &self.value)
                .is_ok()
        });
        let signer = signer.ok_or(SignatureError::WrongKey)?;

        let mut hash = digest::Context::new(self.digest.implementation());
        let form = Form {
            detached,
            ..self.content_form.clone()
        };
        let enveloped = |element| element != self.element;
        canonical::stream(self.signed, &form, &enveloped, &mut |piece| {
            hash.update(piece.as_bytes())
        })?;
        if hash.finish().as_ref() == self.digest_value {
            Ok(signer)
        } else {
            Err(SignatureError::Altered)
        }
    }
}

fn only_children(parent: Element<'_>, allowed: &[&str]) -> Result<(), Error> {
    let foreign =
        |child: &Element<'_>| child.namespace() != ns::DSIG || !allowed.contains(&child.name());
    match parent.children().find(foreign) {
        Some(child) => Err(child.invalid(format!("it is not allowed in {}", parent.name()))),
        None => Ok(()),
    }
}

fn transforms(list: Element<'_>) -> Result<Form<'_>, Error> {
    only_children(list, &["Transform"])?;
    let mut steps = list.children();
    if steps.next().and_then(|first| first.attribute("Algorithm")) != Some(ENVELOPED) {
        return Err(list.invalid("the first transform must be the enveloped-signature one"));
    }
    // XML Signature 1.1, section 4.4.3.2, makes the inclusive form the default.
    let form = steps
        .next()
        .map_or(Ok(Form::new(Method::Inclusive10)), form)?;
    match steps.next() {
        Some(extra) => Err(extra.invalid("no transform may follow the canonical form")),
        // Section 4.4.3.3: a reference by ID drops comments, whichever form follows.
        None => Ok(Form {
            comments: false,
            ..form
        }),
    }
}

fn form(method: Element<'_>) -> Result<Form<'_>, Error> {
    let (kind, comments) = named(method, form_from_uri)?;
    let mut form = Form {
        comments,
        ..Form::new(kind)
    };
    if let Some(list) = method.optional_child(EXCLUSIVE, "InclusiveNamespaces")? {
        let prefixes = list
            .attribute("PrefixList")
            .unwrap_or("")
            .split_ascii_whitespace();
        form.prefixes = prefixes
            .map(|prefix| if prefix == "#default" { "" } else { prefix })
            .take(MAX_PREFIXES + 1)
            .collect();
        if form.prefixes.len() > MAX_PREFIXES {
            return Err(list.invalid(format!("it lists more than {MAX_PREFIXES} prefixes")));
        }
    }
    Ok(form)
}

/// Looks up an element's `Algorithm`.
pub(crate) fn named<T>(method: Element<'_>, lookup: fn(&str) -> Option<T>) -> Result<T, Error> {
    let uri = method.required_attribute("Algorithm")?;
    lookup(uri)
        .ok_or_else(|| method.invalid(format!("the algorithm {} is not accepted", Quoted(uri))))
}
