//! Does the partner's server talk only to our certificate, and answer only the pulls it should?

use crate::case::{Case, Group, Trial};
use crate::channel::Channel;

const STRANGERS: &str = "Anyone who can reach the back channel can call it as the partner.";

pub(super) const CASES: &[Case] = &[
    Case {
        id: "control-channel",
        group: Group::Control,
        title: "A ping with our own certificate",
        risk: "Unless our own certificate is let in, a refusal shows nothing.",
        fix: "Check that the back channel is up, and that each side has pinned the other's TLS certificate.",
        trial: Trial::Channel(Channel::control),
    },
    Case {
        id: "no-client-certificate",
        group: Group::BackChannel,
        title: "A connection with no client certificate",
        risk: STRANGERS,
        fix: "Make the client certificate mandatory, not optional.",
        trial: Trial::Channel(Channel::without_certificate),
    },
    Case {
        id: "same-subject-certificate",
        group: Group::BackChannel,
        title: "A connection with a stranger's certificate that bears our name",
        risk: STRANGERS,
        fix: "Compare the whole certificate, or its SHA-256 fingerprint, with the pinned one.",
        trial: Trial::Channel(Channel::with_namesake),
    },
    Case {
        id: "expired-certificate",
        group: Group::BackChannel,
        title: "A connection with an expired certificate for our own key",
        risk: "An old certificate stays good for ever, so renewing it protects nothing.",
        fix: "Accept only the pinned certificate, and only within its dates.",
        trial: Trial::Channel(Channel::with_expired),
    },
    Case {
        id: "control-pull",
        group: Group::Control,
        title: "A good pull for the signed-in test user",
        risk: "Unless a good pull is answered, a refusal shows nothing.",
        fix: "Hand the test user off to this provider first, and give the subject it arrived with as --user.",
        trial: Trial::Channel(Channel::good_pull),
    },
    Case {
        id: "pull-no-session",
        group: Group::BackChannel,
        title: "A pull for a subject that has no hand-off session",
        risk: "A provider, or whoever breaks into it, can read any customer's data at any time.",
        fix: "Answer only for a subject with a live hand-off session with the calling partner.",
        trial: Trial::Channel(Channel::pull_without_session),
    },
    Case {
        id: "pull-unreleased-field",
        group: Group::BackChannel,
        title: "A pull of a field that is not released to us",
        risk: "A provider can read data that its contract does not cover.",
        fix: "Check each requested field against the list released to the calling partner.",
        trial: Trial::Channel(Channel::pull_unreleased_field),
    },
    Case {
        id: "pull-invalid-body",
        group: Group::BackChannel,
        title: "A pull whose body breaks the operation's schema",
        risk: "The institution's handlers run on input that nobody has checked.",
        fix: "Validate the body against the operation's schema before any handler runs.",
        trial: Trial::Channel(Channel::pull_invalid_body),
    },
    Case {
        id: "pull-after-logout",
        group: Group::BackChannel,
        title: "A pull after the test user has signed out",
        risk: "A provider can go on reading a customer's data after that customer has left.",
        fix: "End the hand-off session at logout, and check it at every pull.",
        trial: Trial::Channel(Channel::pull_after_logout),
    },
];
