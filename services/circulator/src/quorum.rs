//! A quorum as the token service.

use jiff::Timestamp;
use tessera_keyring::Directory;
use tessera_payword::{Commitment, Refusal, Vouched};
use tessera_store::Store;
use tessera_threshold::{Policy, SignInCertificate, Statement};

use crate::Error;

/// Checks a sign-in certificate against the directory's `[policy]`.
///
/// The name must be linked to an account, whatever `admit_unlinked` says. A person can sign in under
/// any number of global names, and each would otherwise have a credit limit of its own.
pub(crate) fn vouched(
    certificate: &str,
    commitment: &Commitment,
    directory: &Directory,
    store: &Store,
    now: Timestamp,
) -> Result<Result<Vouched, Refusal>, Error> {
    let statement = match verify(certificate, commitment, &Policy::of(directory)?, now) {
        Ok(statement) => statement,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let name = statement.name().to_string();
    Ok(match store.linked(None, &name)? {
        Some(account) => Vouched::new("", &account, statement.client_key()?, statement.end()),
        None => Err(Refusal::Relayed {
            reason: "unlinked".to_owned(),
            detail: "the name is linked to no account at this bank".to_owned(),
        }),
    })
}

/// Whether the quorum behind a certificate that was accepted earlier is still in the policy.
pub(crate) fn stands(certificate: &str, policy: &Policy) -> bool {
    serde_json::from_str(certificate)
        .is_ok_and(|it: SignInCertificate| policy.find(it.statement().quorum()).is_some())
}

fn verify(
    certificate: &str,
    commitment: &Commitment,
    policy: &Policy,
    now: Timestamp,
) -> Result<Statement, Refusal> {
    let certificate: SignInCertificate = serde_json::from_str(certificate)
        .map_err(|error| Refusal::unreadable_json("sign-in certificate", &error))?;
    let claimed = certificate.statement().quorum();
    let quorum = policy.find(claimed).ok_or_else(|| Refusal::UnknownIssuer {
        issuer: format!("quorum {claimed}"),
    })?;
    let (message, signature) = commitment.signature();
    let verified = certificate.verify_holder(quorum.key(), now, message, signature);
    verified.cloned().map_err(|refusal| Refusal::Relayed {
        reason: refusal.reason().to_owned(),
        detail: refusal.to_string(),
    })
}
