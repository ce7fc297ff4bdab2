//! Pinning and unpinning partners' certificates.

use toml_edit::{Array, Table};
use zeroize::Zeroizing;

use super::{Editor, disk, document};
use crate::{
    Allowance, Allowances, Binding, Certificate, Directory, Endpoint, Environment, Error,
    Fingerprint, Format, Profile, Refusal, Role, Service, Unfit, Usage, partner, profile,
};

/// What is decided about a partner beyond what its profile says. Whatever is left open stays as it was.
#[derive(Clone, Debug)]
#[must_use]
pub struct PinOptions {
    confirmed_by: String,
    format: Option<Format>,
    issuer: Option<bool>,
    allow: Option<Allowances>,
    release: Option<Vec<String>>,
    keep_others: bool,
    standby: bool,
}

impl PinOptions {
    /// Names who checked the fingerprint with the partner.
    pub fn confirmed_by(who: impl Into<String>) -> Self {
        Self {
            confirmed_by: who.into(),
            format: None,
            issuer: None,
            allow: None,
            release: None,
            keep_others: false,
            standby: false,
        }
    }

    /// The token format. For a new partner the default is native if it runs Tessera, else SAML.
    pub fn format(self, format: Format) -> Self {
        Self {
            format: Some(format),
            ..self
        }
    }

    /// Whether the partner may sign users in. A new partner may only if its one role is a bank's.
    pub fn issuer(self, issuer: bool) -> Self {
        Self {
            issuer: Some(issuer),
            ..self
        }
    }

    /// The partner's allowances.
    pub fn allow(self, allowances: impl IntoIterator<Item = Allowance>) -> Self {
        Self {
            allow: Some(allowances.into_iter().collect()),
            ..self
        }
    }

    /// The attributes the partner may be told.
    pub fn release(self, attributes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            release: Some(attributes.into_iter().map(Into::into).collect()),
            ..self
        }
    }

    /// Keeps the earlier pins, behind the new ones. Otherwise the profile's certificates replace
    /// them, for each use that it has a certificate for.
    pub fn keep_others(self) -> Self {
        Self {
            keep_others: true,
            ..self
        }
    }

    /// Keeps the earlier pins ahead of the new ones, so that we go on encrypting to the old.
    pub fn standby(self) -> Self {
        Self {
            keep_others: true,
            standby: true,
            ..self
        }
    }
}

impl Editor {
    /// Adds the partner `name`, or brings it up to date. The caller has confirmed the fingerprint.
    ///
    /// A native partner with a URL for an id and no endpoint for tokens gets the default paths
    /// under that URL. Dates and strength are judged when a certificate is used, not here.
    pub fn pin(
        &mut self,
        name: &str,
        profile: &Profile,
        options: &PinOptions,
    ) -> Result<(), Error> {
        let directory = self.preview()?;
        check(&directory, name, profile)?;
        let known = directory.partner(name).ok();
        let usual = if profile.runs_tessera {
            Format::Native
        } else {
            Format::Saml2
        };
        let format = options
            .format
            .or(known.map(|partner| partner.format()))
            .unwrap_or(usual);
        let mut profile = profile.clone();
        if format == Format::Native
            && profile.role.is_none()
            && profile.acs_url.is_none()
            && known.is_none_or(|partner| partner.acs_url().is_none())
        {
            let default = |path| {
                Endpoint::parse(&profile.id)
                    .and_then(|base| base.join(path))
                    .ok()
            };
            let service = |path, stored: Option<&Service>| {
                stored
                    .cloned()
                    .or(default(path).map(|url| Service::new(url, Binding::Redirect)))
            };
            profile.acs_url = default("/tessera/acs");
            profile.sso = profile.sso.or(service(
                "/tessera/sso",
                known.and_then(|partner| partner.sso()),
            ));
            profile.slo = profile.slo.or(service(
                "/tessera/slo",
                known.and_then(|partner| partner.slo()),
            ));
        }

        let table = document::table(&mut self.document, &["partners", name])?;
        describe(table, &profile, format);
        let issuer = options
            .issuer
            .or(known.map(|partner| partner.is_issuer()))
            .unwrap_or(profile.role == Some(Role::Bank));
        document::set(table, "issuer", issuer);
        if let Some(allow) = options.allow {
            document::set(
                table,
                "allow",
                allow.iter().map(Allowance::name).collect::<Array>(),
            );
        }
        if let Some(release) = &options.release {
            document::set(table, "release", release.iter().collect::<Array>());
        }
        // The list is what the next certificate is confirmed against, so metadata only starts it.
        if known.is_none_or(|partner| partner.contacts().is_empty()) {
            for contact in &profile.contacts {
                document::list(&mut self.document, &["partners", name], "contacts")?
                    .push(document::record(contact)?);
            }
        }
        self.write_pins(name, &profile.certificates, options)
    }

    /// Removes one certificate from all its uses, or with `None` the whole partner.
    pub fn unpin(&mut self, name: &str, fingerprint: Option<Fingerprint>) -> Result<(), Error> {
        let directory = self.preview()?;
        let partner = directory.partner(name)?;
        let Some(fingerprint) = fingerprint else {
            document::table(&mut self.document, &["partners"])?.remove(name);
            // Another partner may get the name, and has confirmed nothing.
            for usage in Usage::ALL {
                for key in document::list(&mut self.document, &["keys"], usage.name())?.iter_mut() {
                    key.get_mut("partners")
                        .and_then(|progress| progress.as_table_like_mut()?.remove(name));
                }
            }
            return Ok(());
        };
        if partner
            .pins()
            .iter()
            .all(|pin| pin.certificate.fingerprint() != fingerprint)
        {
            return Err(Error::invalid(
                "pin",
                &fingerprint.short(),
                format!("it is not pinned for `{name}`"),
            ));
        }
        document::list(&mut self.document, &["partners", name], "pins")?
            .retain(|pin| !names(pin, fingerprint));
        Ok(())
    }

    fn write_pins(
        &mut self,
        name: &str,
        certificates: &[(Usage, Certificate)],
        options: &PinOptions,
    ) -> Result<(), Error> {
        let list = document::list(&mut self.document, &["partners", name], "pins")?;
        let mut earlier: Vec<Table> = std::mem::take(list).into_iter().collect();
        let usage_of = |pin: &Table| document::text(pin, "use").parse::<Usage>().ok();
        let mut pins: Vec<Table> = Vec::new();
        for (usage, certificate) in certificates {
            let same = |pin: &Table| {
                usage_of(pin) == Some(*usage) && names(pin, certificate.fingerprint())
            };
            if pins.iter().any(same) {
                continue;
            }
            // A pin that stays keeps the record of who confirmed it.
            if let Some(index) = earlier.iter().position(same) {
                pins.push(earlier.remove(index));
                continue;
            }
            let path = format!(
                "{}/{name}-{}.crt",
                disk::PARTNERS,
                certificate.fingerprint().short()
            );
            self.pending.insert(
                path.clone().into(),
                Zeroizing::new(certificate.to_pem().into_bytes()),
            );
            pins.push(Table::from_iter([
                ("use", usage.to_string()),
                ("fingerprint", certificate.fingerprint().to_string()),
                ("certificate", path),
                ("confirmed_by", options.confirmed_by.clone()),
                ("confirmed_at", format!("{:.0}", self.now)),
            ]));
        }
        earlier.retain(|pin| {
            options.keep_others
                || certificates
                    .iter()
                    .all(|(usage, _)| usage_of(pin) != Some(*usage))
        });
        let mut all = if options.standby {
            [earlier, pins]
        } else {
            [pins, earlier]
        }
        .concat();
        all.sort_by_key(usage_of);
        for mut pin in all {
            pin.set_position(None);
            list.push(pin);
        }
        Ok(())
    }
}

fn check(directory: &Directory, name: &str, profile: &Profile) -> Result<(), Error> {
    partner::check_name(name)?;
    profile::check_id(&profile.id)?;
    if directory.environment() == Environment::Production
        && profile.environment == Some(Environment::Test)
    {
        return Err(Refusal::TestSite {
            id: profile.id.clone(),
        }
        .into());
    }
    if let Some(partner) = directory
        .partner(name)
        .ok()
        .filter(|partner| partner.id() != profile.id)
    {
        return Err(Refusal::OtherId {
            partner: name.to_owned(),
            pinned: partner.id().to_owned(),
            offered: profile.id.clone(),
        }
        .into());
    }
    if let Some(other) = directory
        .partner_by_id(&profile.id)
        .filter(|other| other.name() != name)
    {
        return Err(Refusal::Taken {
            what: format!("the id `{}`", profile.id),
            partner: other.name().to_owned(),
        }
        .into());
    }
    for (usage, certificate) in &profile.certificates {
        check_not_revoked(directory, certificate)?;
        let kind = certificate.public_key().kind();
        if !kind.suits(*usage) {
            return Err(Refusal::Unfit {
                fingerprint: certificate.fingerprint(),
                reason: Unfit::Unusable { kind },
            }
            .into());
        }
    }
    Ok(())
}

pub(crate) fn check_not_revoked(
    directory: &Directory,
    certificate: &Certificate,
) -> Result<(), Refusal> {
    match directory.revocation_of(certificate).cloned() {
        Some(record) => Err(Refusal::Revoked {
            fingerprint: certificate.fingerprint(),
            at: record.at,
            by: record.by,
            reason: record.reason,
        }),
        None => Ok(()),
    }
}

fn describe(table: &mut Table, profile: &Profile, format: Format) {
    document::set(table, "id", &profile.id);
    if let Some(name) = profile
        .name
        .as_ref()
        .filter(|_| !table.contains_key("name"))
    {
        document::set(table, "name", name);
    }
    document::set(table, "format", format.name());
    if profile.runs_tessera {
        document::set(table, "tessera", true);
    }
    if let Some(environment) = profile.environment {
        document::set(table, "environment", environment.name());
    }
    if let Some(url) = &profile.acs_url {
        document::set(table, "acs_url", url.as_str());
    }
    for (prefix, service) in [("sso", &profile.sso), ("slo", &profile.slo)] {
        let Some(service) = service else { continue };
        document::set(table, &format!("{prefix}_url"), service.url.as_str());
        document::set(table, &format!("{prefix}_binding"), service.binding.name());
    }
    match profile.slo.as_ref().map(|slo| &slo.response_url) {
        Some(Some(url)) => document::set(table, "slo_response_url", url.as_str()),
        Some(None) => drop(table.remove("slo_response_url")),
        None => {}
    }
    if let Some(url) = &profile.backchannel_url {
        document::set(table, "backchannel_url", url.as_str());
    }
}

/// Whether a stored pin or revocation is for this certificate.
pub(super) fn names(entry: &Table, fingerprint: Fingerprint) -> bool {
    document::text(entry, "fingerprint").parse().ok() == Some(fingerprint)
}
