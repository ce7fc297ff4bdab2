//! Is a token used once, and only in the form agreed?

use crate::case::{Case, Group, Trial};
use crate::forge::{ELSEWHERE, Seal};

const COPY: &str = "Whoever sees a token, in a proxy's log or on a shared computer, can sign in as its customer until it expires.";
const DAMAGED: &str = "A site that acts on ciphertext it has not authenticated can be made to reveal, or accept changes to, what is inside.";

const fn return_address(id: &'static str, title: &'static str, address: &'static str) -> Case {
    Case {
        id,
        group: Group::Use,
        title,
        risk: "A link to the real site can end on a look-alike that asks for the customer's password.",
        fix: "Treat RelayState as a handle or a local path. Refuse anything with a scheme, and a path that starts with two slashes or holds a backslash.",
        trial: Trial::ReturnAddress(address),
    }
}

const fn forced_login(id: &'static str, title: &'static str, page: &'static str) -> Case {
    Case {
        id,
        group: Group::Use,
        title,
        risk: "Any site can sign its visitors in to an attacker's account, with the attacker's own token. What they then enter or upload is the attacker's to read.",
        fix: "Open a session for a token that answers no request only if the Origin header is the institution's; `null` is not. Otherwise send the browser to the institution with a request, or refuse.",
        trial: Trial::PostedFrom(page),
    }
}

pub(super) const CASES: &[Case] = &[
    Case {
        id: "replay",
        group: Group::Use,
        title: "A good token, sent again from another browser",
        risk: COPY,
        fix: "Record each token's id until it expires, in a store that all nodes share, and refuse an id seen before.",
        trial: Trial::Replay,
    },
    Case {
        id: "replay-reencrypted",
        group: Group::Use,
        title: "A good token, sent again under fresh encryption",
        risk: COPY,
        fix: "Remember the signed id, not the form field or a hash of it.",
        trial: Trial::ReplayReencrypted,
    },
    Case {
        id: "concurrent-replay",
        group: Group::Use,
        title: "A good token, sent from six browsers at once",
        risk: "Whoever sees a token in passing can race its customer, and both are signed in.",
        fix: "Check and record the id in one atomic step, such as an insert under a unique key.",
        trial: Trial::ConcurrentReplay,
    },
    forced_login(
        "forced-login",
        "A good token, posted by a page on another site",
        ELSEWHERE,
    ),
    // Its origin is opaque, as a sandboxed frame's is, and so is sent as `null` (RFC 6454, 6.2).
    forced_login(
        "forced-login-null-origin",
        "A good token, posted by a page that hides its origin",
        "data:text/html,",
    ),
    Case {
        id: "unencrypted",
        group: Group::Use,
        title: "It is signed but not encrypted",
        risk: "A mistake at the institution that exposes customers' details to their browsers would go unnoticed, and forging a token needs less.",
        fix: "Require encryption where it was agreed.",
        trial: Trial::Bad(|forge| forge.blank()?.sealed(Seal::Clear)?.finish()),
    },
    Case {
        id: "damaged-ciphertext",
        group: Group::Use,
        title: "One bit of the ciphertext is changed",
        risk: DAMAGED,
        fix: "Check the cipher's authentication tag, and stop on any decryption error.",
        trial: Trial::Bad(|forge| forge.blank()?.sealed(Seal::Damaged)?.finish()),
    },
    Case {
        id: "truncated",
        group: Group::Use,
        title: "Its last bytes are missing",
        risk: "A parser that repairs broken XML may read another document than the one that was verified.",
        fix: "Turn the parser's recovery mode off, and stop on any parse error.",
        trial: Trial::Bad(|forge| Ok(forge.blank()?.xml_only()?.finish()?.truncated())),
    },
    Case {
        id: "doctype",
        group: Group::Use,
        title: "It starts with a harmless DOCTYPE",
        risk: "A parser that takes a DOCTYPE can often be made to read local files, call other servers or run out of memory, before any signature is checked.",
        fix: "Make the XML parser refuse any DOCTYPE.",
        trial: Trial::Bad(|forge| Ok(forge.blank()?.xml_only()?.finish()?.with_doctype())),
    },
    return_address(
        "offsite-return",
        "The return address is on another site",
        "https://probe.invalid/",
    ),
    return_address(
        "offsite-return-slashes",
        "The return address is another site's, without a scheme",
        "//probe.invalid/",
    ),
    return_address(
        "offsite-return-backslash",
        "The return address is another site's, behind a backslash",
        "/\\probe.invalid/",
    ),
];
