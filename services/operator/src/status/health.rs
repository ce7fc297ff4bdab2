//! What is wrong with a directory, apart from its dates.

use jiff::Timestamp;
use tessera_keyring::{Directory, Error, Partner, Role, Usage};

pub(super) fn problems(directory: &Directory, now: Timestamp) -> Vec<String> {
    let mut problems: Vec<_> = directory
        .exposures()
        .iter()
        .map(ToString::to_string)
        .collect();
    problems.extend(unusable_keys(directory));
    for partner in directory.partners() {
        let name = partner.name();
        if partner.pins().is_empty() {
            problems.push(format!(
                "`{name}` has no certificate, so nothing from it is accepted; pin one"
            ));
            continue;
        }
        problems.extend(lacks_key(partner));
        for usage in Usage::ALL {
            if directory.awaits_replacement(partner, usage) {
                problems.push(format!(
                    "`{name}` has had no {usage} certificate since a revocation; pin their new one"
                ));
            }
        }
    }
    for announcement in directory.announcements(now) {
        problems.push(format!(
            "`{}` has announced its next {} certificate; see `certtool approve`",
            announcement.partner, announcement.usage
        ));
    }
    problems.extend(missing_keys(directory));
    problems
}

/// Opens the keys as a service would, and has each sign. With no password at hand they are left unchecked.
fn unusable_keys(directory: &Directory) -> Option<String> {
    Directory::load(directory.path())
        .and_then(|opened| opened.try_keys())
        .err()
        .filter(|error| {
            !matches!(
                error,
                Error::KeyPasswordNeeded | Error::HsmPinNeeded | Error::Exposed(_)
            )
        })
        .map(|error| error.to_string())
}

/// The problem of a partner that has the right, and only a provider's keys.
pub fn lacks_key(partner: &Partner) -> Option<String> {
    let lacks = partner.is_issuer()
        && partner.certificates(Usage::Signing).next().is_some()
        && partner.signing_certificates(Role::Bank).next().is_none();
    lacks.then(|| format!("`{}` cannot sign users in: its keys are listed only for the provider's role; pin its identity provider's metadata or certificate", partner.name()))
}

/// For each partner whose allowance reaches none of our keys, why, and what to do.
pub fn missing_keys(directory: &Directory) -> impl Iterator<Item = String> {
    let missing = directory
        .partners()
        .filter_map(|partner| directory.missing_key(partner));
    missing.map(|missing| format!("{}. {}", missing.problem, missing.remedy))
}
