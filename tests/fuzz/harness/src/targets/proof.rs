//! Proofs, revocation lists and revalidations.

use std::sync::LazyLock;

use tessera_delegation::{
    Condition, Grant, Names, Principal, Proof, Query, Revalidation, RevocationList, Revocations,
    Sexp, Tag, Validity, Verified,
};
use tessera_keyring::{Fingerprint, KeySpec, PrivateKey};

use crate::keys::identity;
use crate::pair::{NOW, SKEW};
use crate::{Target, or_refused, reshape, with_mode};

/// Proofs of delegation, and what revokes them.
pub const PROOF: Target = Target {
    name: "proof",
    seeds,
    check: |input| check(input).is_some(),
    syntax: Some(&reshape::SEXP),
};

/// Each grant is signed anew, if its issuer is one of the cast.
const SIGN: u8 = 1;

static KEYS: LazyLock<[PrivateKey; 3]> =
    LazyLock::new(|| ["owner", "holder", "other"].map(|name| identity(name, KeySpec::Ed25519).0));

/// Between them, these use every rule.
static PROOFS: LazyLock<Vec<Proof>> = LazyLock::new(|| {
    let [owner, holder, other] = &KEYS.each_ref().map(Principal::from);
    let request = &Principal::request(occasion());
    let user = &Principal::user("bank", "alice");
    let draft = |issuer: &Principal, subject: &Principal| {
        let tag = "(files (* set a b) (* prefix m))".parse().unwrap();
        Grant::new(issuer, subject, tag, Validity::starting(NOW, SKEW)).serial([0; 12])
    };
    let grant = |issuer: &Principal, subject: &Principal| sign(&draft(issuer, subject)).unwrap();
    let hashed = &Principal::key_hash(holder.key_fingerprint().unwrap());
    let staff = &owner.name("staff").unwrap();
    let both = &Principal::all_of(&[holder.clone(), other.clone()]).unwrap();
    let agreed = Proof::conjunction(both, vec![grant(holder, request), grant(other, request)]);
    let last = sign(&draft(owner, holder).delegable(false)).unwrap();
    let checked = draft(owner, holder).requiring(Condition::CurrentList(other.clone()));
    let proofs = [
        grant(owner, hashed).then(&grant(holder, request)),
        last.then(&grant(holder, request)),
        grant(owner, holder).narrow(wanted(), Validity::ALWAYS),
        grant(staff, holder).name("deputy"),
        grant(owner, holder).quoting(user).unwrap().quoted_by(other),
        grant(owner, both).then(&agreed.unwrap()),
        grant(owner, holder).then(&Proof::conjunct(both, holder).unwrap()),
        Ok(sign(&checked).unwrap()),
    ];
    proofs.map(Result::unwrap).into()
});

static NOTICES: LazyLock<[String; 2]> = LazyLock::new(|| {
    let list = RevocationList::sign(&KEYS[0], [occasion()], Validity::until(NOW));
    let revalidation = Revalidation::sign(&KEYS[0], occasion(), occasion());
    [list.unwrap().to_string(), revalidation.unwrap().to_string()]
});

static GENUINE: LazyLock<Vec<Fingerprint>> = LazyLock::new(|| {
    PROOFS
        .iter()
        .flat_map(Proof::links)
        .map(|link| link.id)
        .collect()
});

fn seeds() -> Vec<Vec<u8>> {
    let readable = |text: &String| Sexp::parse(text.as_bytes()).unwrap().to_string();
    let proofs = PROOFS.iter().map(|proof| proof.to_sexp().to_string());
    proofs
        .flat_map(|text| [with_mode(0, &text), with_mode(SIGN, &text)])
        .chain(NOTICES.iter().map(|notice| with_mode(0, readable(notice))))
        .chain([with_mode(0, PROOFS[0].to_string())])
        .collect()
}

fn check(input: &[u8]) -> Option<()> {
    let (&mode, text) = input.split_first()?;
    let proof = if mode & SIGN == 0 {
        let list = or_refused(RevocationList::parse(text)).map(|list| list.to_string());
        let revalidation = or_refused(Revalidation::parse(text)).map(|it| it.to_string());
        if let Some(notice) = list.or(revalidation) {
            assert!(NOTICES.contains(&notice), "a forgery");
            return Some(());
        }
        Proof::parse(text)
    } else {
        Proof::parse(&signed_anew(Sexp::parse(text).ok()?).canonical())
    };
    let proof = or_refused(proof)?;
    let again = Proof::parse(proof.to_string().as_bytes()).unwrap();
    assert_eq!(again.claim(), proof.claim());

    let verified = or_refused(proof.verify())?;
    for link in proof.links() {
        assert!(mode & SIGN != 0 || GENUINE.contains(&link.id), "a forgery");
    }
    assert!(!proof.summary(&Names::default()).contains(char::is_control));
    check_authority(&verified);
    check_answer(&verified);
    Some(())
}

/// No rule makes authority out of nothing: a key is spoken for only by its own word, or by a
/// principal of which it is a part.
fn check_authority(verified: &Verified) {
    let (claim, links) = (verified.proof().claim(), verified.proof().links());
    if let Some(key) = claim.issuer.key_fingerprint() {
        assert!(
            links.iter().any(|link| link.signer == Some(key))
                || mentions(&claim.subject.to_sexp(), key)
        );
    }
}

/// The verifier asks link by link. Its answer must be that of the conclusion.
fn check_answer(verified: &Verified) {
    let (proof, wanted) = (verified.proof(), wanted());
    let (claim, links) = (proof.claim(), proof.links());
    let ask = |revocations: &Revocations| {
        let issuers = std::slice::from_ref(&claim.issuer);
        verified.authorize(&Query::new(
            &claim.subject,
            issuers,
            &wanted,
            NOW,
            revocations,
        ))
    };
    let answer = ask(&Revocations::default());
    proof.explain(&Names::default(), answer.as_ref().err());
    let follows = claim.tag.covers(&wanted).unwrap()
        && claim.validity.contains(NOW)
        && links.iter().all(|link| link.grant.conditions().is_empty());
    assert_eq!(or_refused(answer).is_some(), follows);
    for link in links {
        let mut revocations = Revocations::default();
        revocations.revoke(link.id);
        assert!(ask(&revocations).is_err());
    }
}

fn mentions(sexp: &Sexp, key: Fingerprint) -> bool {
    Principal::from_sexp(sexp).is_ok_and(|it| it.key_fingerprint() == Some(key))
        || matches!(sexp, Sexp::List(items) if items.iter().any(|item| mentions(item, key)))
}

fn signed_anew(sexp: Sexp) -> Sexp {
    let Sexp::List(items) = sexp else {
        return sexp;
    };
    if let [_, body, _] = &items[..]
        && let Some(proof) = Grant::from_sexp(body).ok().as_ref().and_then(sign)
        && let Sexp::List(mut envelope) = proof.to_sexp()
    {
        return envelope.pop().unwrap();
    }
    Sexp::List(items.into_iter().map(signed_anew).collect())
}

fn sign(grant: &Grant) -> Option<Proof> {
    KEYS.iter().find_map(|key| grant.sign(key).ok())
}

fn wanted() -> Tag {
    Tag::words(["files", "a", "may"])
}

fn occasion() -> Fingerprint {
    Fingerprint::of(b"GET /")
}
