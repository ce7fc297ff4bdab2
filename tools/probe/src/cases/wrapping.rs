//! Is what is read the same element that was verified?
//!
//! The arrangements are those of Somorovsky et al., "On Breaking SAML: Be Whoever You Want to Be"
//! (USENIX Security 2012).

use crate::case::{Case, Group, Trial};
use crate::forge::Arrangement::{Child, DuplicateId, InObject, InSignature, SignatureMoved};
use crate::forge::{Forge, Made, Position};

const fn wrapped(
    id: &'static str,
    title: &'static str,
    make: fn(&Forge, tessera_token::Claims) -> Made,
) -> Case {
    Case {
        id,
        group: Group::Signature,
        title,
        risk: "Whoever can read one genuine token can sign in as any other customer: the genuine part is verified, and the forged part is believed.",
        fix: "Read claims only from the very element whose signature was verified. Require that the signature is its direct child and refers to it, that IDs are unique, and that there is one assertion.",
        trial: Trial::Wrapped(make),
    }
}

pub(super) const CASES: &[Case] = &[
    wrapped(
        "wrap-as-child",
        "A forged token holds the genuine one as a child",
        |forge, genuine| forge.wrap_token(genuine, Child),
    ),
    wrapped(
        "wrap-signature-moved",
        "A forged token carries the genuine signature, and holds the genuine content as a child",
        |forge, genuine| forge.wrap_token(genuine, SignatureMoved),
    ),
    wrapped(
        "wrap-in-signature",
        "A forged token carries the genuine signature, which holds the genuine content",
        |forge, genuine| forge.wrap_token(genuine, InSignature),
    ),
    wrapped(
        "wrap-in-object",
        "A forged token carries the genuine signature, whose Object holds the genuine content",
        |forge, genuine| forge.wrap_token(genuine, InObject),
    ),
    wrapped(
        "wrap-duplicate-id",
        "A forged token has the same ID as the genuine one inside it",
        |forge, genuine| forge.wrap_token(genuine, DuplicateId),
    ),
    wrapped(
        "wrap-in-extensions",
        "The genuine assertion is in the response's Extensions, and a forged one in its place",
        |forge, genuine| forge.add_token(genuine, Position::InPlace),
    ),
    wrapped(
        "wrap-response-as-child",
        "A forged response carries the genuine signature, and holds the genuine response as a child",
        |forge, genuine| forge.wrap_response(genuine, SignatureMoved),
    ),
    wrapped(
        "wrap-response-in-signature",
        "A forged response carries the genuine signature, which holds the genuine response",
        |forge, genuine| forge.wrap_response(genuine, InSignature),
    ),
    wrapped(
        "second-assertion",
        "A forged assertion stands before the genuine one",
        |forge, genuine| forge.add_token(genuine, Position::Before),
    ),
    wrapped(
        "second-assertion-last",
        "A forged assertion stands after the genuine one",
        |forge, genuine| forge.add_token(genuine, Position::After),
    ),
];
