//! Keeps what one user left in a browser from the next: its cache, cookies and web storage.

use aws_lc_rs::hmac;
use tessera_keyring::Directory;
use url::Url;

use crate::cookies::{Cookies, OWNER};
use crate::{Reply, Request};

/// The header that has a browser drop what it holds.
pub const HEADER: &str = "clear-site-data";
/// The value of `Clear-Site-Data` that leaves nothing. It is the only way to reach a cookie whose
/// path or partition is unknown, and it takes those of the whole registrable domain.
pub const CLEAR: &str = r#""cache", "cookies", "storage""#;
/// The part of [`CLEAR`] that also takes the cookies set by the same reply.
pub const CLEAR_COOKIES: &str = r#""cookies""#;
/// The rest of it.
pub const CLEAR_BUT_COOKIES: &str = r#""cache", "storage""#;

/// Second-level labels under which countries register domains, as in `co.uk`.
const REGISTRIES: [&str; 8] = ["ac", "co", "com", "gov", "ne", "net", "or", "org"];

/// Whether clearing our cookies would clear those of a partner that signs users in.
pub fn shares_cookies_with_a_bank(directory: &Directory) -> bool {
    shares_with_a_bank(directory, domain)
}

/// Whether such a partner has our very host, so that nothing tells its cookies from ours.
pub fn shares_host_with_a_bank(directory: &Directory) -> bool {
    shares_with_a_bank(directory, |url| {
        Some(Url::parse(url).ok()?.host_str()?.to_owned())
    })
}

fn shares_with_a_bank(directory: &Directory, part: fn(&str) -> Option<String>) -> bool {
    let ours = part(directory.url().as_str());
    let banks = directory.partners().filter(|partner| partner.is_issuer());
    let mut origins = banks.flat_map(|bank| bank.origins());
    origins.any(|origin| part(origin) == ours)
}

/// A browser with no owner's mark may still hold a user's web storage, since any site in the domain
/// can clear its cookies.
pub fn clear_unmarked(directory: &Directory, request: &Request, reply: Reply) -> Reply {
    match Cookies::of(directory)
        .get(request, OWNER)
        .or(reply.header(HEADER))
    {
        Some(_) => reply,
        None => reply.with_header(HEADER, CLEAR_BUT_COOKIES),
    }
}

/// Names an account in a cookie. It is keyed, so that it does not tell the next user who the last
/// was.
pub fn owner_tag(directory: &Directory, account: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, directory.pseudonym_key());
    let text = ["browser owner ", account].concat();
    hex::encode(hmac::sign(&key, text.as_bytes()))
}

/// Whether a response that needed a session may keep its own `Cache-Control`.
///
/// `private` still lets the browser show it to the next user, and file servers say `public` of any
/// file. Only a public style sheet, script or font is taken to be the same for everyone.
pub fn may_be_cached(cache_control: &str, content_type: &str) -> bool {
    let mut directives = cache_control.split(',').map(str::trim);
    let kind = content_type.split(';').next().unwrap_or_default();
    let kind = kind.trim().to_ascii_lowercase();
    directives.any(|it| it.eq_ignore_ascii_case("public"))
        && (kind.starts_with("font/")
            || matches!(
                kind.as_str(),
                "text/css" | "text/javascript" | "application/javascript" | "application/wasm"
            ))
}

/// The registrable domain, as nearly as can be told without the Public Suffix List.
fn domain(url: &str) -> Option<String> {
    let url = Url::parse(url).ok()?;
    let Some(name) = url.domain() else {
        return url.host_str().map(str::to_owned);
    };
    let labels: Vec<_> = name.split('.').collect();
    let length = match labels.as_slice() {
        [.., second, country] if country.len() == 2 && REGISTRIES.contains(second) => 3,
        _ => 2,
    };
    Some(labels[labels.len().saturating_sub(length)..].join("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_share_a_domain_only_below_its_registry() {
        let shared = |a: &str, b: &str| {
            domain(&format!("https://{a}")).unwrap() == domain(&format!("https://{b}:8")).unwrap()
        };
        assert!(shared("planner.bank.example", "bank.example"));
        assert!(shared("planner.bank.co.uk", "www.bank.co.uk"));
        assert!(shared("localhost", "localhost"));
        assert!(!shared("planner.co.uk", "bank.co.uk"));
        assert!(!shared("127.0.0.1", "127.1.0.1"));
    }
}
