//! What is wrong with a directory, apart from its dates.

use jiff::Timestamp;
use tessera_keyring::{Directory, Error, Usage};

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
        problems.extend(crate::issuers::lacks_key(partner));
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
    problems.extend(crate::commands::legacy_key::missing_keys(directory));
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
