//! Which allowances a wrong password is counted against.
//!
//! Strangers share one for each name and one for each address. A browser in which the user has
//! signed in before shows a cookie, and has an allowance that no stranger can use up. The cookie
//! counts only while the user's entry keeps its revision, so a new password disowns it.

use std::net::IpAddr;

use subtle::ConstantTimeEq as _;
use tessera_keyring::Directory;
use tessera_store::Counter;

use super::fold;
use crate::config::Login;
use crate::service::keyed_tag;

/// A user's known browsers together get this many allowances. Whoever once knew the password could
/// otherwise have collected any number.
const KNOWN_ALLOWANCES: u32 = 4;
/// How many users one browser is known for.
const USERS_PER_BROWSER: usize = 16;

/// The name that was typed. Names that do not exist are counted like those that do.
pub(super) struct Throttle<'a> {
    directory: &'a Directory,
    name: String,
}

impl<'a> Throttle<'a> {
    pub(super) fn new(directory: &'a Directory, name: &str) -> Self {
        let name = fold(name.trim());
        Self { directory, name }
    }

    /// `known` is the browser's cookie: entries `NONCE-TAG`, joined by dots.
    pub(super) fn counters(
        &self,
        login: &Login,
        client: IpAddr,
        known: &str,
        revision: &str,
    ) -> [Counter; 2] {
        let (user, limit) = (self.user(), login.failures_per_user);
        match entries(known).find(|entry| self.owns(entry, revision)) {
            Some(entry) => [
                Counter::part(&user, entry, limit),
                Counter::part(&user, "known", limit.saturating_mul(KNOWN_ALLOWANCES)),
            ],
            None => [
                Counter::new(&user, limit),
                Counter::new(&address(client), login.failures_per_address),
            ],
        }
    }

    /// The cookie's value once this user has signed in.
    pub(super) fn make_known(&self, known: &str, revision: &str) -> String {
        let own = self.entry(&hex::encode(tessera_keyring::random::<8>()), revision);
        let others = entries(known).filter(|entry| !self.owns(entry, revision));
        let all = [own.as_str()].into_iter().chain(others);
        Vec::from_iter(all.take(USERS_PER_BROWSER)).join(".")
    }

    /// People type passwords into the name field. Only 32 keyed bits are kept, and briefly.
    pub(super) fn user(&self) -> String {
        let text = format!("gateway login attempt {}", self.name);
        format!("user/{}", self.tag(&text, 4))
    }

    fn owns(&self, entry: &str, revision: &str) -> bool {
        let nonce = entry.split('-').next().unwrap_or_default();
        self.entry(nonce, revision)
            .as_bytes()
            .ct_eq(entry.as_bytes())
            .into()
    }

    fn entry(&self, nonce: &str, revision: &str) -> String {
        let text = format!("gateway known browser {nonce}-{revision}-{}", self.name);
        format!("{nonce}-{}", self.tag(&text, 16))
    }

    fn tag(&self, text: &str, bytes: usize) -> String {
        keyed_tag(self.directory, text)[..2 * bytes].to_owned()
    }
}

pub(super) fn address(client: IpAddr) -> String {
    match client.to_canonical() {
        // One subscriber has a whole /64.
        IpAddr::V6(address) => format!("address/{:x}", address.to_bits() >> 64),
        IpAddr::V4(address) => format!("address/{address}"),
    }
}

fn entries(known: &str) -> impl Iterator<Item = &str> {
    let is_plain = |entry: &&str| {
        entry.len() == 16 + 1 + 32 && entry.bytes().all(|b| b == b'-' || b.is_ascii_hexdigit())
    };
    known.split('.').take(USERS_PER_BROWSER).filter(is_plain)
}
