//! Reading an assertion whose signature holds (SAML 2.0 profiles, section 4.1.4.2).

use jiff::Timestamp;
use tessera_keyring::{Directory, Partner};
use tessera_xml::{Element, Error};

use super::method::{UNSPECIFIED, method_of};
use super::{ASSERTION, BEARER, VERSION};
use crate::statement::{Statement, name, require_version, trimmed};
use crate::{Attributes, Fault, NameId, SignIn};

pub(super) fn read(
    assertion: Element<'_>,
    directory: &Directory,
    partner: &Partner,
) -> Result<Statement, Fault> {
    require_version(assertion, VERSION)?;
    let subject = assertion.child(ASSERTION, "Subject")?;
    let bearer = bearer(subject, directory.acs_url().as_str())?;
    let conditions = assertion.optional_child(ASSERTION, "Conditions")?;
    let condition = |name| conditions.map_or(Ok(None), |conditions| conditions.time(name));
    let sign_in = assertion.children_named(ASSERTION, "AuthnStatement").next();
    let sign_in = sign_in.ok_or_else(|| assertion.invalid("it has no AuthnStatement"))?;
    let session = sign_in
        .attribute("SessionIndex")
        .filter(|index| !index.is_empty());

    Ok(Statement {
        id: name(assertion, "ID", assertion.required_attribute("ID")?)?,
        name_id: NameId::read(subject, directory, partner)?,
        attributes: attributes(assertion, partner)?,
        audiences: conditions.map_or(Ok(Vec::new()), audiences)?,
        recipient: bearer.attribute("Recipient").map(str::to_owned),
        destination: None,
        issued_at: assertion.required_time("IssueInstant")?,
        not_before: condition("NotBefore")?.max(bearer.time("NotBefore")?),
        expires_at: bearer
            .required_time("NotOnOrAfter")?
            .min(condition("NotOnOrAfter")?.unwrap_or(Timestamp::MAX)),
        sign_in: Some(SignIn::new(
            sign_in.required_time("AuthnInstant")?,
            method(sign_in)?,
        )),
        session: session
            .map(|index| name(sign_in, "SessionIndex", index))
            .transpose()?,
        session_expires_at: session_limit(assertion)?,
        in_response_to: bearer
            .attribute("InResponseTo")
            .filter(|id| !id.is_empty())
            .map(str::to_owned),
    })
}

/// A value's text. One that holds elements is given as XML, unless it is just a `NameID`.
pub(crate) fn attribute_value(value: Element<'_>) -> Result<String, Error> {
    let mut children = value.children();
    match (children.next(), children.next()) {
        (None, _) => Ok(value.text()?.into_owned()),
        (Some(only), None) if only.is(ASSERTION, "NameID") => Ok(only.text()?.into_owned()),
        _ => Ok(value.inner_xml()?.trim_ascii().to_owned()),
    }
}

/// The data of the first bearer confirmation for our URL, or else of the first for any.
fn bearer<'d>(subject: Element<'d>, our_url: &str) -> Result<Element<'d>, Error> {
    subject
        .children_named(ASSERTION, "SubjectConfirmation")
        .filter(|confirmation| confirmation.attribute("Method") == Some(BEARER))
        .flat_map(|confirmation| confirmation.children_named(ASSERTION, "SubjectConfirmationData"))
        .min_by_key(|data| data.attribute("Recipient") != Some(our_url))
        .ok_or_else(|| {
            subject.invalid("it has no bearer SubjectConfirmation with SubjectConfirmationData")
        })
}

fn audiences(conditions: Element<'_>) -> Result<Vec<Vec<String>>, Error> {
    let mut lists = Vec::new();
    for condition in conditions.children() {
        match (condition.namespace(), condition.name()) {
            (ASSERTION, "AudienceRestriction") => {
                lists.push(
                    condition
                        .children_named(ASSERTION, "Audience")
                        .map(trimmed)
                        .collect::<Result<_, _>>()?,
                );
            }
            // Every token is used once, and none is passed on.
            (ASSERTION, "OneTimeUse" | "ProxyRestriction") => {}
            // SAML 2.0 core, section 2.5.1.1.
            _ => return Err(condition.invalid("this condition is unknown, so it cannot be met")),
        }
    }
    Ok(lists)
}

fn method(sign_in: Element<'_>) -> Result<String, Error> {
    let context = sign_in.optional_child(ASSERTION, "AuthnContext")?;
    let class = context.map_or(Ok(None), |context| {
        context.optional_child(ASSERTION, "AuthnContextClassRef")
    })?;
    Ok(method_of(
        class
            .map(trimmed)
            .transpose()?
            .as_deref()
            .unwrap_or(UNSPECIFIED),
    ))
}

fn session_limit(assertion: Element<'_>) -> Result<Option<Timestamp>, Error> {
    let statements = assertion.children_named(ASSERTION, "AuthnStatement");
    let limits = statements.map(|statement| statement.time("SessionNotOnOrAfter"));
    Ok(limits
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .flatten()
        .min())
}

fn attributes(assertion: Element<'_>, partner: &Partner) -> Result<Attributes, Error> {
    let mut attributes = Attributes::new();
    for attribute in assertion
        .children_named(ASSERTION, "AttributeStatement")
        .flat_map(Element::children)
    {
        if !attribute.is(ASSERTION, "Attribute") {
            return Err(attribute
                .invalid("only plain attributes are read; encrypt the whole assertion instead"));
        }
        let name = partner
            .saml()
            .rename
            .ours(attribute.required_attribute("Name")?);
        let values = attributes.entry(name.to_owned()).or_default();
        for value in attribute.children_named(ASSERTION, "AttributeValue") {
            values.push(attribute_value(value)?);
        }
    }
    Ok(attributes)
}
