//! Reading a partner's metadata.

use encoding_rs::Encoding;
use jiff::Timestamp;
use tessera_keyring::{
    Binding, Certificate, Contact, Endpoint, Fingerprint, Profile, Service, Usage, decode_text,
};
use tessera_xml::{Document, Element, Quoted, ns, time};

use crate::vocabulary::{MD, SAML2, TESSERA, TESSERA_ANY_VERSION, binding_uri};
use crate::{Error, MAX_BYTES, fingerprint};

/// One entity, as its metadata describes it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Imported {
    /// What would be pinned.
    pub profile: Profile,
    /// Covers the id, every endpoint, every certificate with its use, and the contacts.
    pub fingerprint: Fingerprint,
    /// When the publisher says the metadata goes stale.
    pub valid_until: Option<Timestamp>,
    /// What was left out, and why.
    pub notes: Vec<String>,
}

/// Whether `bytes` are meant as metadata, rather than as a certificate or key.
pub fn is_metadata(bytes: &[u8]) -> bool {
    let text = decode_text(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned());
    text.trim_start().starts_with('<')
        && (text.contains("EntityDescriptor") || text.contains("EntitiesDescriptor"))
}

/// Reads the entity `id`, which may be left out if the metadata describes only one.
pub fn import(bytes: &[u8], id: Option<&str>) -> Result<Imported, Error> {
    if bytes.len() > MAX_BYTES {
        return Err(Error::TooLarge);
    }
    let document = parse(bytes)?;
    let entity = choose(document.root(), id)?;
    let mut reader = Reader {
        profile: Profile::new(entity.required_attribute("entityID")?.trim()),
        notes: Vec::new(),
    };
    reader.roles(entity)?;
    reader.extensions(entity)?;
    reader.people(entity);
    let valid_until = [entity, document.root()]
        .into_iter()
        .filter_map(|element| time::parse(element.attribute("validUntil")?))
        .min();
    Ok(Imported {
        profile: reader.profile,
        fingerprint: fingerprint::of(entity),
        valid_until,
        notes: reader.notes,
    })
}

impl Imported {
    /// Whether an operator who confirmed `fingerprint` has confirmed this metadata. Partners with
    /// one certificate and other software can read out only that certificate's, so it counts too.
    pub fn is_confirmed_by(&self, fingerprint: Fingerprint) -> bool {
        let certificates = &self.profile.certificates;
        fingerprint == self.fingerprint
            || (!certificates.is_empty()
                && certificates
                    .iter()
                    .all(|(_, certificate)| certificate.fingerprint() == fingerprint))
    }
}

/// A shell or an editor that saves the file again changes its encoding and not its declaration,
/// so text that is plainly Unicode is taken as such.
fn parse(bytes: &[u8]) -> Result<Document, tessera_xml::Error> {
    let Some(text) = decode_text(bytes)
        .ok()
        .or_else(|| decode_as_declared(bytes))
    else {
        return Document::parse(bytes);
    };
    let text = text.trim_end_matches(|c: char| c.is_whitespace() || c == '\u{1a}');
    Document::parse(
        split_declaration(text)
            .map_or(text, |(_, body)| body)
            .as_bytes(),
    )
}

fn decode_as_declared(bytes: &[u8]) -> Option<String> {
    let (declaration, _) = split_declaration(bytes.utf8_chunks().next()?.valid())?;
    let label = declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)?;
    let encoding = Encoding::for_label(label.as_bytes())?;
    encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .map(String::from)
}

fn split_declaration(text: &str) -> Option<(&str, &str)> {
    text.trim_start().strip_prefix("<?xml ")?.split_once("?>")
}

fn choose<'d>(root: Element<'d>, id: Option<&str>) -> Result<Element<'d>, Error> {
    let mut entities = Vec::new();
    collect_entities(root, &mut entities);
    if entities.is_empty() && !root.is(MD, "EntitiesDescriptor") {
        return Err(Error::NotMetadata {
            root: root.name().to_owned(),
        });
    }
    let id_of = |entity: &Element<'d>| entity.attribute("entityID").unwrap_or_default().trim();
    let ids = || {
        entities
            .iter()
            .map(|entity| id_of(entity).to_owned())
            .collect()
    };
    let chosen: Vec<_> = entities
        .iter()
        .filter(|entity| id.is_none_or(|id| id_of(entity) == id))
        .collect();
    match (&chosen[..], id) {
        ([entity], _) => Ok(**entity),
        (_, Some(id)) => Err(Error::NotJustOnce {
            id: id.to_owned(),
            count: chosen.len(),
            ids: ids(),
        }),
        ([], None) => Err(root.invalid("it describes no entity").into()),
        (_, None) => Err(Error::Aggregate { ids: ids() }),
    }
}

fn collect_entities<'d>(element: Element<'d>, entities: &mut Vec<Element<'d>>) {
    if element.is(MD, "EntityDescriptor") {
        entities.push(element);
    } else if element.is(MD, "EntitiesDescriptor") {
        element
            .children()
            .for_each(|child| collect_entities(child, entities));
    }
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
        if let Some(role) = issuer {
            // An assertion is encrypted to the role that receives it.
            self.keys(role, receiver.is_none())?;
            self.profile.sso = self.service(role, "SingleSignOnService", &Binding::ALL)?;
        }
        if let Some(role) = receiver {
            self.keys(role, true)?;
            self.profile.acs_url = self
                .service(role, "AssertionConsumerService", &[Binding::Post])?
                .map(|service| service.url);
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

    fn keys(&mut self, role: Element<'_>, with_encryption: bool) -> Outcome {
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
                self.certificates(descriptor, *usage)?;
            }
        }
        Ok(())
    }

    /// Adds the certificates in `parent`'s `KeyInfo`s, but not the authorities that issued them.
    fn certificates(&mut self, parent: Element<'_>, usage: Usage) -> Outcome {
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
            let issued_another = |issuer: &Certificate| {
                chain.iter().any(|other| {
                    other.issuer() == issuer.subject() && other.issuer() != other.subject()
                })
            };
            for certificate in chain
                .iter()
                .filter(|certificate| !issued_another(certificate))
            {
                let (kind, entry) = (
                    certificate.public_key().kind(),
                    (usage, certificate.clone()),
                );
                if !kind.suits(usage) {
                    self.notes.push(format!(
                        "certificate {} is left out for {usage}, which its {kind} key cannot serve",
                        certificate.fingerprint().short()
                    ));
                } else if !self.profile.certificates.contains(&entry) {
                    self.profile.certificates.push(entry);
                }
            }
        }
        Ok(())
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

#[cfg(test)]
mod tests {
    use tessera_keyring::testing::TestSite;

    use super::*;

    #[test]
    fn extensions_of_a_later_version_alone_are_refused() {
        let ours = crate::export(&TestSite::new("bank").directory().profile());
        let later = ours.replace(TESSERA, "urn:tessera:metadata:2");
        let refusal = import(later.as_bytes(), None).unwrap_err().to_string();
        assert!(refusal.contains("urn:tessera:metadata:2"), "{refusal}");

        let novelty = r#"Extensions><Site xmlns="urn:tessera:metadata:2"/>"#;
        let both = ours.replacen("Extensions>", novelty, 1);
        assert_ne!(both, ours);
        assert!(import(both.as_bytes(), None).unwrap().profile.runs_tessera);
    }
}
