//! Is a genuine token held to what it says?

use jiff::SignedDuration;

use crate::case::{Case, Group, Trial};
use crate::forge::{ELSEWHERE, markup};

/// Added to the agreed skew: beyond the three to five minutes that SAML stacks allow by default.
const MARGIN: SignedDuration = SignedDuration::from_mins(20);
const TEN_YEARS: SignedDuration = SignedDuration::from_hours(24 * 3653);

const OTHER_PROVIDER: &str = "Another of the institution's providers can pass its customers' tokens on, and be signed in here as them.";
const FOR_EVER: &str =
    "A token found in a log or a browser's history signs its customer in long afterwards.";

pub(super) const CASES: &[Case] = &[
    Case {
        id: "expired",
        group: Group::Claims,
        title: "It expired twenty minutes ago",
        risk: FOR_EVER,
        fix: "Refuse a token once its expiry, plus the agreed skew, has passed. Compare in UTC.",
        trial: Trial::Bad(|forge| {
            let partner = forge.partner();
            forge
                .issued_in(-(partner.lifetime() + partner.skew() + MARGIN))?
                .finish()
        }),
    },
    Case {
        id: "not-yet-valid",
        group: Group::Claims,
        title: "It is dated twenty minutes from now",
        risk: "A moment's access to the signing key, or a wrong clock, yields tokens that last as long as their maker likes.",
        fix: "Refuse a token dated later than now plus the agreed skew.",
        trial: Trial::Bad(|forge| forge.issued_in(forge.partner().skew() + MARGIN)?.finish()),
    },
    Case {
        id: "no-expiry",
        group: Group::Claims,
        title: "It has no expiry",
        risk: FOR_EVER,
        fix: "Require an expiry; a missing one is not a passed check.",
        trial: Trial::Bad(|forge| {
            forge
                .blank()?
                .editing_token(|xml| markup::without_attribute(xml, "NotOnOrAfter"))?
                .finish()
        }),
    },
    Case {
        id: "far-expiry",
        group: Group::Claims,
        title: "It was issued an hour ago, and expires in ten years",
        risk: "One wrong setting at the institution, or a moment's access to its signing key, yields tokens that are good for years.",
        fix: "Refuse a token that was issued more than a few minutes ago, whatever expiry it states.",
        trial: Trial::Bad(|forge| {
            let partner = forge.partner();
            let age = partner.lifetime() + partner.skew() + SignedDuration::from_hours(1);
            forge.lasting(-age, TEN_YEARS)?.xml_only()?.finish()
        }),
    },
    Case {
        id: "wrong-audience",
        group: Group::Claims,
        title: "It is meant for another provider",
        risk: OTHER_PROVIDER,
        fix: "Require that the audience equals this provider's own id.",
        trial: Trial::Bad(|forge| {
            forge
                .claiming("audience", |claims| claims.audience = ELSEWHERE.into())?
                .finish()
        }),
    },
    Case {
        id: "audience-prefix",
        group: Group::Claims,
        title: "Its audience only starts with this provider's id",
        risk: OTHER_PROVIDER,
        fix: "Compare the whole audience for equality, not as a prefix or a pattern.",
        trial: Trial::Bad(|forge| {
            forge
                .claiming("audience", |claims| claims.audience += ".probe.invalid")?
                .finish()
        }),
    },
    Case {
        id: "no-audience",
        group: Group::Claims,
        title: "It names no audience",
        risk: "A token that the institution did not bind to any provider is taken as meant for this one.",
        fix: "Require an audience; a missing one is not a passed check.",
        trial: Trial::Bad(|forge| {
            let unbound = |xml: &str| {
                markup::without_element(
                    &markup::without_element(xml, "AudienceRestriction"),
                    "Audience",
                )
            };
            forge.blank()?.editing_token(unbound)?.finish()
        }),
    },
    Case {
        id: "wrong-recipient",
        group: Group::Claims,
        title: "It is addressed to another URL",
        risk: "A token delivered to another endpoint, such as a test site, can be used here.",
        fix: "Require that the recipient equals the configured sign-on URL. Do not build that URL from the Host header.",
        trial: Trial::Bad(|forge| {
            forge
                .claiming_in_token("recipient", |claims| claims.recipient = ELSEWHERE.into())?
                .finish()
        }),
    },
    Case {
        id: "wrong-destination",
        group: Group::Claims,
        title: "The response around it is addressed to another URL",
        risk: "A response delivered to another endpoint can be used here.",
        fix: "Require that Destination, when present, equals the configured sign-on URL (SAML 2.0 core, 3.2.2).",
        trial: Trial::Bad(|forge| {
            forge
                .blank()?
                .editing_response(|xml| markup::with_attribute(xml, "Destination", ELSEWHERE))?
                .finish()
        }),
    },
    Case {
        id: "unknown-issuer",
        group: Group::Claims,
        title: "It is signed by us, but names another issuer",
        risk: "Where a provider serves several institutions, one can sign in as another's customers.",
        fix: "Choose the certificate by the token's issuer, and refuse an issuer that is not configured.",
        trial: Trial::Bad(|forge| {
            forge
                .claiming("issuer", |claims| claims.issuer = ELSEWHERE.into())?
                .finish()
        }),
    },
    Case {
        id: "unrequested-answer",
        group: Group::Claims,
        title: "It answers a sign-on request that was never made",
        risk: "A token obtained in one browser can be planted in another, and a demand for a fresh sign-in can be dodged.",
        fix: "When a token names a request, require that this browser made that request and has not had its answer.",
        trial: Trial::Bad(|forge| {
            forge
                .claiming("request id", |claims| {
                    claims.in_response_to = Some(tessera_token::new_id())
                })?
                .finish()
        }),
    },
    Case {
        id: "failure-status",
        group: Group::Claims,
        title: "The response says that sign-in failed",
        risk: "A customer whom the institution turned away is let in.",
        fix: "Require the status Success before reading the assertion.",
        trial: Trial::Bad(|forge| {
            forge
                .blank()?
                .editing_response(|xml| xml.replace("status:Success", "status:Responder"))?
                .finish()
        }),
    },
    Case {
        id: "not-bearer",
        group: Group::Claims,
        title: "The assertion demands proof of a key that the browser does not have",
        risk: "An assertion made for another purpose signs in whoever holds a copy.",
        fix: "Require a subject confirmation with the bearer method (SAML 2.0 profiles, 4.1.4.2).",
        trial: Trial::Bad(|forge| {
            forge
                .blank()?
                .editing_token(|xml| xml.replace("cm:bearer", "cm:holder-of-key"))?
                .finish()
        }),
    },
];
