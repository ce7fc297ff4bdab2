//! Is the signature checked, and against the pinned key?

use crate::case::{Case, Group, Trial};
use crate::forge::Damage;

const ANYONE: &str =
    "Anyone who has the provider's public certificate can sign in as any customer.";
const ANY_CUSTOMER: &str =
    "Whoever can read one genuine token can change it and sign in as any other customer.";

pub(super) const CASES: &[Case] = &[
    Case {
        id: "bad-signature",
        group: Group::Signature,
        title: "One bit of the signature is changed",
        risk: ANYONE,
        fix: "Verify the signature with the institution's pinned certificate, and stop if that fails. Decrypting a token proves nothing about who wrote it.",
        trial: Trial::Bad(|forge| forge.blank()?.damaging(Damage::Value).finish()),
    },
    Case {
        id: "unsigned",
        group: Group::Signature,
        title: "There is no signature",
        risk: ANYONE,
        fix: "Require a signature. Code that verifies only the signatures it finds accepts a token with none.",
        trial: Trial::Bad(|forge| forge.blank()?.damaging(Damage::Absent).finish()),
    },
    Case {
        id: "empty-signature",
        group: Group::Signature,
        title: "The signature's value is empty",
        risk: ANYONE,
        fix: "Treat an empty value, and any error raised while verifying, as a bad signature.",
        trial: Trial::Bad(|forge| forge.blank()?.xml_only()?.damaging(Damage::Empty).finish()),
    },
    Case {
        id: "wrong-key",
        group: Group::Signature,
        title: "Signed with a stranger's key, whose certificate is attached and bears our name",
        risk: ANYONE,
        fix: "Verify with the pinned certificate only. Ignore KeyInfo, and never match certificates by name.",
        trial: Trial::Bad(|forge| forge.blank()?.signed_by(forge.stranger()?).finish()),
    },
    Case {
        id: "altered-subject",
        group: Group::Signature,
        title: "The subject is changed after signing",
        risk: ANY_CUSTOMER,
        fix: "Verify that the signature covers the content: recompute the reference's digest, and compare it.",
        trial: Trial::Bad(|forge| forge.about_decoy()?.finish_altered(false)),
    },
    Case {
        id: "altered-digest",
        group: Group::Signature,
        title: "The subject is changed after signing, and the digest with it",
        risk: ANY_CUSTOMER,
        fix: "A matching digest is not enough: verify the signature over SignedInfo as well.",
        trial: Trial::Bad(|forge| forge.about_decoy()?.xml_only()?.finish_altered(true)),
    },
    Case {
        id: "wrong-digest",
        group: Group::Signature,
        title: "A genuine signature over a digest that is not the token's",
        risk: ANY_CUSTOMER,
        fix: "A good signature over SignedInfo is not enough: recompute the reference's digest, and compare it.",
        trial: Trial::Bad(|forge| forge.blank()?.xml_only()?.damaging(Damage::Digest).finish()),
    },
    Case {
        id: "hmac-signature",
        group: Group::Signature,
        title: "An HMAC keyed with our public certificate stands in for the signature",
        risk: "Anyone who has the two public certificates can sign in as any customer.",
        fix: "Accept only the agreed public-key signature algorithm, whatever the token names.",
        trial: Trial::Bad(|forge| forge.blank()?.xml_only()?.damaging(Damage::Hmac).finish()),
    },
    Case {
        id: "weak-algorithm",
        group: Group::Signature,
        title: "Signed with SHA-1",
        risk: "SHA-1 collisions can be bought, and one lets a signature be moved to another document.",
        fix: "Refuse SHA-1 as the signature's and the reference's digest.",
        trial: Trial::Bad(|forge| forge.blank()?.with_sha1()?.finish()),
    },
    Case {
        id: "retired-key",
        group: Group::Signature,
        title: "Signed with a key that we have retired",
        risk: "A key that was retired, perhaps because it leaked, still signs customers in.",
        fix: "Remove the old certificate from the trusted ones when a rollover ends.",
        trial: Trial::Bad(|forge| forge.blank()?.signed_by(forge.retired_key()?).finish()),
    },
    Case {
        id: "comment-in-subject",
        group: Group::Signature,
        title: "A comment splits a longer, genuine subject just after the test user's",
        risk: "A customer whose name starts with another's can sign in as that other. The signature stays valid, because canonical XML drops comments.",
        fix: "Read the element's whole text, not its first text node.",
        trial: Trial::Comment,
    },
];
