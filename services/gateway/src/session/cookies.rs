//! The gateway's own cookies.

use hyper::HeaderMap;
use subtle::ConstantTimeEq as _;
use tessera_keyring::{Digest, Endpoint};
use zeroize::Zeroizing;

use crate::proxy::cookies::sent;

/// 400 days, the longest that a browser keeps any cookie (RFC 6265bis §5.5).
pub(super) const LONGEST_LIFE: u32 = 400 * 24 * 60 * 60;

/// One cookie's name and flags.
pub(crate) struct Cookie {
    name: String,
    secure: bool,
}

pub(crate) struct Cookies {
    /// The receiver's session.
    pub(crate) hand_off: Cookie,
    /// A session opened at the gateway's form.
    pub(crate) login: Cookie,
    /// Stands for either of those on an application's own host.
    pub(crate) host: Cookie,
    /// Ties a form, or a trip to another host, to the browser that started it.
    pub(crate) browser: Cookie,
    /// Changes when the session's records do, so that no node serves older ones from its cache.
    pub(crate) stamp: Cookie,
    /// Shows who has signed in at the form before, so that strangers cannot lock them out here.
    pub(crate) known: Cookie,
    /// Finds the reply that a logout holds back.
    pub(crate) leaving: Cookie,
    ticket: Cookie,
    entered: Cookie,
}

impl Cookies {
    pub(crate) fn new(url: &Endpoint, hand_off: String) -> Self {
        let secure = url.is_https();
        let host = if secure { "__Host-" } else { "" };
        // Cookies ignore ports, so this keeps apart gateways that share a host.
        let site = hex::encode(&Digest::Sha256.hash(url.as_str().as_bytes()).as_ref()[..3]);
        let cookie = |name: &str| Cookie {
            name: format!("{host}tessera-gw-{site}-{name}"),
            secure,
        };
        Self {
            hand_off: Cookie {
                name: hand_off,
                secure,
            },
            login: cookie("login"),
            host: cookie("host"),
            browser: cookie("browser"),
            stamp: cookie("stamp"),
            known: cookie("known"),
            leaving: cookie("leaving"),
            ticket: cookie("ticket-"),
            entered: cookie("entered-"),
        }
    }

    /// Each trip has a cookie of its own, so that tabs do not overwrite each other's.
    pub(crate) fn ticket(&self, label: u32) -> Cookie {
        self.ticket.followed_by(&label.to_string())
    }

    /// Notes on the gateway's host that a session was carried to an application's own.
    pub(crate) fn entered(&self, application: &str) -> Cookie {
        self.entered.followed_by(&hex::encode(application))
    }
}

impl Cookie {
    fn followed_by(&self, suffix: &str) -> Self {
        Self {
            name: [&self.name, suffix].concat(),
            secure: self.secure,
        }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn value<'h>(&self, headers: &'h HeaderMap) -> Option<&'h str> {
        let (_, pair) = sent(headers).find(|(name, _)| *name == self.name.as_bytes())?;
        std::str::from_utf8(pair.get(self.name.len() + 1..)?).ok()
    }

    /// The value, if it has the form of a [`new_secret`].
    pub(crate) fn secret<'h>(&self, headers: &'h HeaderMap) -> Option<&'h str> {
        self.value(headers).filter(|value| is_secret(value))
    }

    /// A `Set-Cookie` value that lasts until the browser closes.
    pub(crate) fn set(&self, value: &str) -> String {
        let secure = if self.secure { "; Secure" } else { "" };
        format!(
            "{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}",
            self.name
        )
    }

    pub(crate) fn set_lasting(&self, value: &str) -> String {
        format!("{}; Max-Age={LONGEST_LIFE}", self.set(value))
    }

    pub(crate) fn clear(&self) -> String {
        format!("{}; Max-Age=0", self.set(""))
    }
}

pub(crate) fn new_secret() -> Zeroizing<String> {
    hex::encode(Zeroizing::new(tessera_keyring::random::<32>()).as_slice()).into()
}

pub(crate) fn is_secret(text: &str) -> bool {
    // Without an early exit the loop is vectorised.
    text.len() == 64
        && text
            .bytes()
            .fold(true, |all, b| all & b.is_ascii_hexdigit())
}

/// Shows knowledge of a secret, for one purpose, without revealing it.
pub(crate) fn proof(secret: &str, purpose: &str) -> String {
    let key = aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, secret.as_bytes());
    hex::encode(aws_lc_rs::hmac::sign(&key, purpose.as_bytes()))
}

pub(crate) fn proves(secret: &str, purpose: &str, shown: &str) -> bool {
    proof(secret, purpose)
        .as_bytes()
        .ct_eq(shown.as_bytes())
        .into()
}
