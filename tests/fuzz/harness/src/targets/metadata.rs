//! A partner's metadata.

use std::fmt::Debug;
use std::sync::LazyLock;

use tessera_keyring::{Binding, Contact, Endpoint, Profile};
use tessera_metadata::{Imported, export, import, is_metadata};

use crate::pair::site;
use crate::{Target, assert_one_line, or_refused, reshape};

/// SAML 2.0 metadata.
pub const METADATA: Target = Target {
    name: "metadata",
    seeds,
    check: |input| check(input).is_some(),
    syntax: Some(&reshape::XML),
};

static PUBLISHED: LazyLock<String> = LazyLock::new(|| {
    let mut profile = site("bank").directory().profile();
    let mut contact = Contact::new("Help desk");
    contact.email = Some("desk@bank.example".into());
    contact.phone = Some("1".into());
    profile.contacts.push(contact);
    profile.name = Some("Bank".into());
    profile.backchannel_url = Some(Endpoint::parse("https://bank.example:8443").unwrap());
    export(&profile)
});

static CONFIRMED: LazyLock<Imported> =
    LazyLock::new(|| import(PUBLISHED.as_bytes(), None).unwrap());

fn seeds() -> Vec<Vec<u8>> {
    let (_, entity) = PUBLISHED.split_once("?>").unwrap();
    let aggregate = format!(
        "<EntitiesDescriptor xmlns=\"urn:oasis:names:tc:SAML:2.0:metadata\" \
         validUntil=\"2031-01-01T00:00:00Z\">{entity}</EntitiesDescriptor>"
    );
    let declared = b"<?xml version=\"1.0\" encoding=\"windows-1252\"?><!--\x80-->";
    vec![
        PUBLISHED.clone().into(),
        aggregate.into(),
        [declared, entity.as_bytes()].concat(),
    ]
}

fn check(input: &[u8]) -> Option<()> {
    is_metadata(input);
    let imported = or_refused(import(input, None))
        .or_else(|| or_refused(import(input, Some(&CONFIRMED.profile.id))))?;
    imported.notes.iter().for_each(|note| assert_one_line(note));
    let profile = &imported.profile;
    if imported.fingerprint == CONFIRMED.fingerprint {
        assert_eq!(
            trusted(profile),
            trusted(&CONFIRMED.profile),
            "one fingerprint, two meanings"
        );
    }
    // The writer leaves out a role that has no endpoint, and characters that cannot be shown.
    if profile.runs_tessera
        && profile.sso.is_some()
        && profile.acs_url.is_some()
        && !profile.id.contains(char::is_control)
    {
        let again = import(export(profile).as_bytes(), None).unwrap();
        let offered = as_offered(profile);
        assert_eq!(trusted(&again.profile), trusted(&offered));
    }
    Some(())
}

/// We offer each service in both bindings, and the reader prefers this one.
fn as_offered(profile: &Profile) -> Profile {
    let mut offered = profile.clone();
    for service in offered.sso.iter_mut().chain(&mut offered.slo) {
        service.binding = Binding::Redirect;
    }
    offered
}

/// What an operator vouches for by confirming the fingerprint.
fn trusted(profile: &Profile) -> impl PartialEq + Debug + '_ {
    (
        (&profile.id, profile.environment, &profile.certificates),
        (
            &profile.acs_url,
            &profile.sso,
            &profile.slo,
            &profile.backchannel_url,
        ),
    )
}
