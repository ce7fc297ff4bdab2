//! Tessera's own cookies: their names, flags and secrets.

use std::fmt;

use jiff::SignedDuration;
use subtle::ConstantTimeEq as _;
use tessera_keyring::{Digest, Directory, Endpoint};
use zeroize::Zeroizing;

use crate::{Reply, Request};

/// The receiver's session. The store knows its [`Secret`] only by its hash.
pub const SESSION: &str = "session";
/// A tag of the account that last signed on in this browser.
pub const OWNER: &str = "owner";
/// The longest that a browser keeps any cookie (RFC 6265bis §5.5).
pub const LONGEST: SignedDuration = SignedDuration::from_hours(400 * 24);

/// The cookies of one site.
#[derive(Clone, Debug)]
pub struct Cookies {
    prefix: String,
    secure: bool,
}

/// 256 random bits, known only to one browser.
#[derive(Clone)]
pub struct Secret(Zeroizing<String>);

impl Cookies {
    /// The receiver's.
    pub fn of(directory: &Directory) -> Self {
        Self::new(directory.url(), "")
    }

    /// Those of the site at `url`, with `family` in their names.
    ///
    /// `__Host-` stops a sibling domain or a plain-http page from planting a cookie (RFC 6265bis
    /// §4.1.3.2). It needs `Secure`, which not every browser honours on loopback http.
    ///
    /// Cookies ignore ports, and the prefix demands `Path=/`, so a hash of the base URL keeps apart
    /// the sites that share a host.
    pub fn new(url: &Endpoint, family: &str) -> Self {
        let secure = url.is_https();
        let site = Digest::Sha256.hash(url.as_str().as_bytes());
        let site = hex::encode(&site.as_ref()[..3]);
        let host = if secure { "__Host-" } else { "" };
        Self {
            prefix: format!("{host}tessera-{family}{site}-"),
            secure,
        }
    }

    /// A cookie's full name.
    pub fn name(&self, name: &str) -> String {
        [&self.prefix, name].concat()
    }

    /// The short name and value of each that the request has.
    pub fn all<'r>(&self, request: &'r Request) -> impl Iterator<Item = (&'r str, &'r str)> {
        let ours = |(name, value): (&'r str, _)| Some((name.strip_prefix(&self.prefix)?, value));
        request.cookies().filter_map(ours)
    }

    /// A cookie's value.
    pub fn get<'r>(&self, request: &'r Request, name: &str) -> Option<&'r str> {
        self.all(request)
            .find_map(|(n, value)| (n == name).then_some(value))
    }

    /// A cookie's value, if it has the form of a secret.
    pub fn secret(&self, request: &Request, name: &str) -> Option<Secret> {
        Secret::parse(self.get(request, name)?)
    }

    /// The value of a `Set-Cookie` header. Without a lifetime, the cookie ends with the browser.
    pub fn line(&self, name: &str, value: &str, lifetime: Option<SignedDuration>) -> String {
        line(&self.name(name), value, self.secure, lifetime)
    }

    /// Adds that header.
    pub fn set(
        &self,
        reply: Reply,
        name: &str,
        value: &str,
        lifetime: Option<SignedDuration>,
    ) -> Reply {
        reply.with_header("set-cookie", &self.line(name, value, lifetime))
    }

    /// Removes a cookie.
    pub fn clear(&self, reply: Reply, name: &str) -> Reply {
        self.set(reply, name, "", Some(SignedDuration::ZERO))
    }

    /// Removes the application's cookies that the request has, if they are this host's alone and have
    /// `Path=/`. A proxy may refuse a longer head than so many make.
    pub fn clear_others(&self, reply: Reply, request: &Request) -> Reply {
        let is_other = |name: &&str| !name.trim_start_matches("__Host-").starts_with("tessera-");
        let names = request.cookies().map(|(name, _)| name).filter(is_other);
        names.take(32).fold(reply, |reply, name| {
            let line = line(name, "", self.secure, Some(SignedDuration::ZERO));
            reply.with_header("set-cookie", &line)
        })
    }

    /// Removes a cookie that the request has.
    pub fn clear_if_sent(&self, reply: Reply, request: &Request, name: &str) -> Reply {
        match self.get(request, name) {
            Some(_) => self.clear(reply, name),
            None => reply,
        }
    }
}

/// The gateway's mark of a browser in which a password was right must outlast each user, or a
/// stranger's guesses could lock them out of it. This sets it again in a reply that clears cookies.
pub fn keep_known_browser(request: &Request, mut reply: Reply) -> Reply {
    for (name, value) in request.cookies() {
        let plain = name.strip_prefix("__Host-").unwrap_or(name);
        let is_set_anew = |(header, line): (&str, &str)| {
            header == "set-cookie" && line.split('=').next() == Some(name)
        };
        if plain.starts_with("tessera-")
            && plain.ends_with("-known")
            && !reply.headers().any(is_set_anew)
        {
            let line = line(name, value, plain != name, Some(LONGEST));
            reply = reply.with_header("set-cookie", &line);
        }
    }
    reply
}

/// `SameSite=Strict` would not do: each sign-on arrives by a navigation from another site.
fn line(name: &str, value: &str, secure: bool, lifetime: Option<SignedDuration>) -> String {
    let secure = if secure { "; Secure" } else { "" };
    let max_age = lifetime.map_or_else(String::new, |t| format!("; Max-Age={}", t.as_secs()));
    format!("{name}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{max_age}")
}

impl Secret {
    /// A new one.
    pub fn random() -> Self {
        let bytes = Zeroizing::new(tessera_keyring::random::<32>());
        Self(hex::encode(bytes.as_slice()).into())
    }

    /// Reads 64 hexadecimal digits.
    pub fn parse(text: &str) -> Option<Self> {
        let is_hex = text.len() == 64 && text.bytes().all(|b| b.is_ascii_hexdigit());
        is_hex.then(|| Self(text.to_owned().into()))
    }

    /// The cookie's value.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// A value that shows, for one purpose, knowledge of the secret, and does not reveal it.
    pub fn proof(&self, purpose: &str) -> String {
        let input = Zeroizing::new(format!("tessera {purpose} {}", self.expose()));
        hex::encode(Digest::Sha256.hash(input.as_bytes()))
    }

    /// Checks a [`proof`](Self::proof) in constant time.
    pub fn proves(&self, purpose: &str, proof: &str) -> bool {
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
