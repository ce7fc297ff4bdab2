//! What is wrong with a directory, apart from its dates.

use jiff::Timestamp;
use tessera_keyring::{Allowance, Directory, Error, Usage};

pub(super) fn problems(directory: &Directory, now: Timestamp) -> Vec<String> {
    let mut problems = loose_permissions(directory);
    problems.extend(unusable_keys(directory));
    for partner in directory.partners() {
        let name = partner.name();
        if partner.pins().is_empty() {
            problems.push(format!(
                "`{name}` has no certificate, so nothing from it is accepted; pin one"
            ));
            continue;
        }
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
    let shared = directory
        .partners()
        .any(|partner| !partner.allows(Allowance::Rsa1_5));
    if shared
        && directory
            .rsa1_5_keys()
            .any(|key| key.certificate() == directory.primary_key(Usage::Encryption).certificate())
    {
        problems.push("our imported decryption key serves partners with and without rsa1_5; add a `certtool legacy-key` for the former, and roll it over".to_owned());
    }
    problems
}

/// Opens the keys as a service would, and has each sign. With no password at hand they are left unchecked.
fn unusable_keys(directory: &Directory) -> Option<String> {
    let outcome = Directory::load(directory.path()).and_then(|opened| {
        let mut keys = Usage::ALL
            .into_iter()
            .flat_map(|usage| opened.keys(usage))
            .map(|key| key.private_key());
        keys.try_for_each(|key| {
            key.sign(key.public_key().signature_algorithm(), b"certtool status")
                .map(drop)
        })
    });
    outcome
        .err()
        .filter(|error| !matches!(error, Error::KeyPasswordNeeded | Error::HsmPinNeeded))
        .map(|error| error.to_string())
}

#[cfg(unix)]
fn loose_permissions(directory: &Directory) -> Vec<String> {
    use std::os::unix::fs::PermissionsExt;
    use std::path::PathBuf;

    let root = directory.path();
    let retired = std::fs::read_dir(root.join("keys/retired"))
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let mut secret = directory.secret_files();
    secret.extend(retired.filter(|path| path.extension().is_some_and(|end| end == "key")));
    // The store's URL may hold a password.
    if directory.store_url().contains('@') || directory.store_url().contains("password") {
        secret.push(root.join("tessera.toml"));
    }
    let trusted = ["", "tessera.toml", "keys", "partners"].map(|name| root.join(name));

    let check = |path: PathBuf, forbidden: u32, verb: &str, remedy: &str| {
        let mode = std::fs::metadata(&path).ok()?.permissions().mode() & 0o777;
        (mode & forbidden != 0).then(|| {
            format!(
                "loose permissions ({mode:04o}) let others {verb} {}; run `chmod {remedy}` on it",
                path.display()
            )
        })
    };
    let readable = secret
        .into_iter()
        .filter_map(|path| check(path, 0o077, "read", "600"));
    readable
        .chain(
            trusted
                .into_iter()
                .filter_map(|path| check(path, 0o022, "change", "go-w")),
        )
        .collect()
}

#[cfg(not(unix))]
fn loose_permissions(_: &Directory) -> Vec<String> {
    Vec::new()
}
