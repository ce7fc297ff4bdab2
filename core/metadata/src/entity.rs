//! From one `EntityDescriptor` to a profile.

use std::collections::BTreeSet;

use tessera_keyring::{
    Binding, Certificate, Contact, Endpoint, Fingerprint, Profile, Role, Service, Usage,
};
use tessera_xml::{Element, Quoted, ns};

use crate::vocabulary::{MD, SAML2, TESSERA, TESSERA_ANY_VERSION, binding_uri};

/// The profile, and notes on what was left out.
pub(crate) fn read(entity: Element<'_>) -> Outcome<(Profile, Vec<String>)> {
    let mut reader = Reader {
        profile: Profile::new(entity.required_attribute("entityID")?.trim()),
        notes: Vec::new(),
    };
    reader.roles(entity)?;
    reader.extensions(entity)?;
    reader.people(entity);
    Ok((reader.profile, reader.notes))
}

struct Reader {
    profile: Profile,
    notes: Vec<String>,
}

type Outcome<T = ()> = Result<T, tessera_xml::Error>;

impl Reader {
    fn roles(&mut self, entity: Element<'_>) -> Outcome {
        let speaks_saml2 = |role: &Element<'_>| {
            role.attribute("protocolSupportEnumeration")
                .is_none_or(|list| list.split_whitespace().any(|uri| uri == SAML2))
        };
        let issuer = entity
            .children_named(MD, "IDPSSODescriptor")
            .find(speaks_saml2);
        let receiver = entity
            .children_named(MD, "SPSSODescriptor")
            .find(speaks_saml2);
        if issuer.is_none() && receiver.is_none() {
            return Err(
                entity.invalid("it is neither a SAML 2.0 identity provider nor a service provider")
            );
        }
        let (mut bank_keys, mut provider_keys) = (BTreeSet::new(), BTreeSet::new());
        if let Some(role) = issuer {
            // An assertion is encrypted to the role that receives it.
            bank_keys = self.keys(role, receiver.is_none())?;
            self.profile.sso = self.service(role, "SingleSignOnService", &Binding::ALL)?;
        }
        if let Some(role) = receiver {
            provider_keys = self.keys(role, true)?;
            self.profile.acs_url = self
                .service(role, "AssertionConsumerService", &[Binding::Post])?
                .map(|service| service.url);
        }
        let has = |name| entity.children_named(MD, name).next().is_some();
        self.profile.role = match (has("IDPSSODescriptor"), has("SPSSODescriptor")) {
            (true, false) => Some(Role::Bank),
            (false, true) => Some(Role::Provider),
            _ => None,
        };
        for key in provider_keys.difference(&bank_keys) {
            self.profile.key_roles.insert(*key, Role::Provider);
        }
        for key in bank_keys
            .difference(&provider_keys)
            .filter(|_| receiver.is_some())
        {
            self.profile.key_roles.insert(*key, Role::Bank);
        }
        // Sign-on works without logout, so a bad logout URL does not stop the import.
        for role in receiver.into_iter().chain(issuer) {
            match self.service(role, "SingleLogoutService", &Binding::ALL) {
                Ok(slo) => self.profile.slo = self.profile.slo.take().or(slo),
                Err(error) => self
                    .notes
                    .push(format!("single logout is left out: {error}")),
            }
        }
        Ok(())
    }

    /// Adds the role's certificates, and returns the signing ones.
    fn keys(&mut self, role: Element<'_>, with_encryption: bool) -> Outcome<BTreeSet<Fingerprint>> {
        let mut signing = BTreeSet::new();
        for descriptor in role.children_named(MD, "KeyDescriptor") {
            let uses: &[Usage] = match descriptor.attribute("use").map(str::trim) {
                None => &[Usage::Signing, Usage::Encryption],
                Some("signing") => &[Usage::Signing],
                Some("encryption") => &[Usage::Encryption],
                Some(_) => {
                    return Err(descriptor.invalid("`use` must be `signing` or `encryption`"));
                }
            };
            for usage in uses
                .iter()
                .filter(|usage| with_encryption || **usage == Usage::Signing)
            {
                let listed = self.certificates(descriptor, *usage)?;
                signing.extend(listed.into_iter().filter(|_| *usage == Usage::Signing));
            }
        }
        Ok(signing)
    }

    /// Adds the certificates in `parent`'s `KeyInfo`s, but not the authorities that issued them.
    fn certificates(&mut self, parent: Element<'_>, usage: Usage) -> Outcome<Vec<Fingerprint>> {
        let mut listed = Vec::new();
        for key_info in parent.children_named(ns::DSIG, "KeyInfo") {
            let elements = key_info
                .children_named(ns::DSIG, "X509Data")
                .flat_map(|data| data.children_named(ns::DSIG, "X509Certificate"));
            let read = |element: Element<'_>| {
                Certificate::from_der(&element.base64()?)
                    .map_err(|error| element.invalid(error.to_string()))
            };
            let chain = elements.map(read).collect::<Outcome<Vec<_>>>()?;
            if chain.is_empty() {
                self.notes.push(format!(
                    "line {}: a {usage} key without a certificate is left out",
                    key_info.line()
                ));
            }
            for certificate in tessera_keyring::leaves(&chain) {
                let (kind, entry) = (
                    certificate.public_key().kind(),
                    (usage, certificate.clone()),
                );
                if !kind.suits(usage) {
                    self.notes.push(format!(
                        "certificate {} is left out for {usage}, which its {kind} key cannot serve",
                        certificate.fingerprint().short()
                    ));
                    continue;
                }
                listed.push(certificate.fingerprint());
                if !self.profile.certificates.contains(&entry) {
                    self.profile.certificates.push(entry);
                }
            }
        }
        Ok(listed)
    }

    /// The endpoint with the earliest of `bindings`, and among those the default (SAML Metadata, section 2.2.3).
    fn service(
        &mut self,
        role: Element<'_>,
        name: &'static str,
        bindings: &[Binding],
    ) -> Outcome<Option<Service>> {
        let with_binding = |element| {
            Some((
                *bindings.iter().find(|binding| {
                    Element::attribute(element, "Binding").map(str::trim)
                        == Some(binding_uri(**binding))
                })?,
                element,
            ))
        };
        let rank = |element: Element<'_>| match element.attribute("isDefault").map(str::trim) {
            Some("true" | "1") => 0,
            None => 1,
            Some(_) => 2,
        };
        let mut candidates: Vec<_> = role
            .children_named(MD, name)
            .filter_map(with_binding)
            .collect();
        candidates.sort_by_key(|(binding, element)| (*binding, rank(*element)));
        if candidates.is_empty() && role.children_named(MD, name).next().is_some() {
            self.notes
                .push(format!("no {name} has a binding that Tessera speaks"));
        }
        let read = |&(binding, element): &(Binding, Element<'_>)| {
            let url = endpoint(element, "Location")?
                .ok_or_else(|| element.invalid("it has no `Location`"))?;
            Ok(Service {
                url,
                binding,
                response_url: endpoint(element, "ResponseLocation")?,
            })
        };
        let services: Vec<Outcome<Service>> = candidates.iter().map(read).collect();
        services.into_iter().min_by_key(Result::is_err).transpose()
    }

    fn extensions(&mut self, entity: Element<'_>) -> Outcome {
        let roles = entity.children().filter(|child| child.namespace() == MD);
        let holders = [entity]
            .into_iter()
            .chain(roles)
            .flat_map(|holder| holder.children_named(MD, "Extensions"));
        let mut later = None;
        for extension in holders.flat_map(Element::children) {
            if extension.is(TESSERA, "Site") {
                self.profile.runs_tessera = true;
                let environment = extension
                    .attribute("environment")
                    .map(str::parse)
                    .transpose();
                self.profile.environment =
                    environment.map_err(|error: tessera_keyring::Error| {
                        extension.invalid(error.to_string())
                    })?;
            } else if extension.is(TESSERA, "BackChannel") {
                self.profile.backchannel_url = endpoint(extension, "Location")?;
                self.certificates(extension, Usage::Tls)?;
            } else if extension.namespace() != TESSERA
                && extension.namespace().starts_with(TESSERA_ANY_VERSION)
            {
                later = Some(extension);
            }
        }
        // Passed over, these could hide that it is a test site, or that it has a back channel.
        if let Some(extension) = later.filter(|_| !self.profile.runs_tessera) {
            return Err(extension.invalid(format!(
                "its namespace is {}, and this release reads {TESSERA}; upgrade Tessera",
                Quoted(extension.namespace())
            )));
        }
        self.profile.certificates.sort_by_key(|(usage, _)| *usage);
        Ok(())
    }

    fn people(&mut self, entity: Element<'_>) {
        self.profile.name = entity
            .children_named(MD, "Organization")
            .find_map(|organization| words(organization, "OrganizationDisplayName"));
        for person in entity.children_named(MD, "ContactPerson") {
            let email = words(person, "EmailAddress")
                .map(|address| address.trim_start_matches("mailto:").to_owned());
            let names: Vec<_> = ["GivenName", "SurName"]
                .into_iter()
                .filter_map(|part| words(person, part))
                .collect();
            let name = Some(names.join(" "))
                .filter(|name| !name.is_empty())
                .or_else(|| words(person, "Company"))
                .or(email.clone());
            let Some(mut contact) = name.map(Contact::new) else {
                continue;
            };
            let tier = person.attribute_in(TESSERA, "tier");
            contact.tier = tier
                .and_then(|tier| tier.trim().parse().ok())
                .unwrap_or(contact.tier);
            contact.role = person
                .attribute_in(TESSERA, "role")
                .or(person.attribute("contactType").filter(|_| tier.is_none()))
                .map(str::to_owned);
            contact.phone = words(person, "TelephoneNumber");
            contact.email = email;
            self.profile.contacts.push(contact);
        }
    }
}

fn endpoint(element: Element<'_>, attribute: &str) -> Outcome<Option<Endpoint>> {
    element
        .attribute(attribute)
        .map(Endpoint::parse)
        .transpose()
        .map_err(|error| element.invalid(error.to_string()))
}

/// The text of the first child called `name`, on one line.
fn words(parent: Element<'_>, name: &'static str) -> Option<String> {
    let text = parent.children_named(MD, name).next()?.text().ok()?;
    Some(text.split_whitespace().collect::<Vec<_>>().join(" ")).filter(|text| !text.is_empty())
}
