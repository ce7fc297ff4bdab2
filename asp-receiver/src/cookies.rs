//! The receiver's cookies: their names, flags and secrets.

use std::fmt;

use jiff::SignedDuration;
use subtle::ConstantTimeEq as _;
use tessera_browser::{Reply, Request};
use tessera_keyring::{Digest, Directory};
use zeroize::Zeroizing;

use crate::Receiver;

pub(crate) const SESSION: &str = "session";
/// The session's absolute limit, in Unix seconds. It can only demand credentials.
pub(crate) const LIMIT: &str = "limit";
/// The partner that last signed this browser on. It is a hint, and grants nothing.
pub(crate) const PARTNER: &str = "partner";
pub(crate) const REMEMBER_PARTNER: SignedDuration = SignedDuration::from_hours(90 * 24);
/// A tag of the account that last signed on in this browser.
pub(crate) const OWNER: &str = "owner";
/// How many confirming trips in a row have opened no session.
pub(crate) const CONFIRMING: &str = "confirming";
/// Followed by a label. It marks the browser that started a sign-on.
pub(crate) const BROWSER: &str = "browser-";
/// Followed by a label. It carries an accepted token across one redirect.
pub(crate) const ARRIVAL: &str = "arrival-";

/// The cookies of one site.
pub(crate) struct Cookies {
    prefix: String,
    secure: bool,
}

/// 256 random bits, known only to one browser.
#[derive(Clone)]
pub(crate) struct Secret(Zeroizing<String>);

#[doc(hidden)]
impl Receiver {
    /// The name of the session cookie. Its value is 256 random bits in hex, which the store
    /// knows only by their hash.
    pub fn session_cookie_name(&self) -> String {
        Cookies::of(&self.node.directory()).prefix + SESSION
    }

    /// Whether a cookie is the receiver's, which a proxy must keep from the application behind it.
    pub fn owns_cookie(&self, name: &str) -> bool {
        name.starts_with(&Cookies::of(&self.node.directory()).prefix)
    }
}

impl Cookies {
    /// `__Host-` stops a sibling domain or a plain-http page from planting a cookie (RFC 6265bis
    /// §4.1.3.2). It needs `Secure`, which not every browser honours on loopback http.
    ///
    /// Cookies ignore ports, and the prefix demands `Path=/`, so a hash of the base URL keeps apart
    /// the receivers that share a host.
    pub(crate) fn of(directory: &Directory) -> Self {
        let secure = directory.url().is_https();
        let site = Digest::Sha256.hash(directory.url().as_str().as_bytes());
        let site = hex::encode(&site.as_ref()[..3]);
        let host = if secure { "__Host-" } else { "" };
        Self {
            prefix: format!("{host}tessera-{site}-"),
            secure,
        }
    }

    pub(crate) fn get<'r>(&self, request: &'r Request, name: &str) -> Option<&'r str> {
        request.cookies().find_map(|(full_name, value)| {
            (full_name.strip_prefix(&self.prefix)? == name).then_some(value)
        })
    }

    pub(crate) fn secret(&self, request: &Request, name: &str) -> Option<Secret> {
        Secret::parse(self.get(request, name)?)
    }

    /// The name and secret of each cookie that marks this browser.
    pub(crate) fn browser_marks<'r>(
        &self,
        request: &'r Request,
    ) -> impl Iterator<Item = (&'r str, Secret)> {
        request.cookies().filter_map(|(full_name, value)| {
            let name = full_name.strip_prefix(&self.prefix)?;
            is_label(name.strip_prefix(BROWSER)?).then_some((name, Secret::parse(value)?))
        })
    }

    /// Without a lifetime, the cookie ends when the browser closes.
    ///
    /// `Strict` would not do: each sign-on arrives by a navigation from another site.
    pub(crate) fn set(
        &self,
        reply: Reply,
        name: &str,
        value: &str,
        lifetime: Option<SignedDuration>,
    ) -> Reply {
        let name = format!("{}{name}", self.prefix);
        reply.with_header("set-cookie", &line(&name, value, self.secure, lifetime))
    }

    /// A cookie as a client sends it.
    #[cfg(feature = "threshold")]
    pub(crate) fn pair(&self, name: &str, value: &str) -> String {
        format!("{}{name}={value}", self.prefix)
    }

    pub(crate) fn clear(&self, reply: Reply, name: &str) -> Reply {
        self.set(reply, name, "", Some(SignedDuration::ZERO))
    }

    pub(crate) fn clear_if_sent(&self, reply: Reply, request: &Request, name: &str) -> Reply {
        match self.get(request, name) {
            Some(_) => self.clear(reply, name),
            None => reply,
        }
    }
}

/// The value of a `Set-Cookie` header.
pub(crate) fn line(
    name: &str,
    value: &str,
    secure: bool,
    lifetime: Option<SignedDuration>,
) -> String {
    let secure = if secure { "; Secure" } else { "" };
    let max_age = lifetime.map_or_else(String::new, |t| format!("; Max-Age={}", t.as_secs()));
    format!("{name}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{max_age}")
}

/// Ends a cookie's name, so that tabs signing on at once do not overwrite each other's.
pub(crate) fn new_label() -> String {
    hex::encode(tessera_keyring::random::<4>())
}

/// The label of the cookie that carries this token.
pub(crate) fn label_of(token_id: &str) -> String {
    hex::encode(&Digest::Sha256.hash(token_id.as_bytes()).as_ref()[..4])
}

pub(crate) fn is_label(text: &str) -> bool {
    is_hex(text, 8)
}

fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|b| b.is_ascii_hexdigit())
}

impl Secret {
    pub(crate) fn random() -> Self {
        let bytes = Zeroizing::new(tessera_keyring::random::<32>());
        Self(hex::encode(bytes.as_slice()).into())
    }

    fn parse(text: &str) -> Option<Self> {
        is_hex(text, 64).then(|| Self(text.to_owned().into()))
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }

    /// A value that shows, for one purpose, knowledge of the secret, and does not reveal it.
    pub(crate) fn proof(&self, purpose: &str) -> String {
        let input = Zeroizing::new(format!("tessera {purpose} {}", self.expose()));
        hex::encode(Digest::Sha256.hash(input.as_bytes()))
    }

    pub(crate) fn proves(&self, purpose: &str, proof: &str) -> bool {
        self.proof(purpose)
            .as_bytes()
            .ct_eq(proof.as_bytes())
            .into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
