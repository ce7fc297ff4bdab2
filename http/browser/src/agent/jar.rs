//! As much of RFC 6265bis as sign-on depends on. A cookie lasts until it is deleted.

use url::Url;

#[derive(Clone, Default)]
pub(super) struct Jar(Vec<Cookie>);

#[derive(Clone)]
struct Cookie {
    host: String,
    subdomains: bool,
    path: String,
    name: String,
    value: String,
    same_site: String,
}

impl Jar {
    pub(super) fn store(&mut self, url: &Url, header: &str) {
        let mut parts = header
            .split(';')
            .map(|part| part.trim().split_once('=').unwrap_or((part.trim(), "")));
        let Some((name, value)) = parts.next() else {
            return;
        };
        let attribute = |wanted: &str| {
            let mut attributes = parts.clone();
            attributes.find_map(|(name, value)| name.eq_ignore_ascii_case(wanted).then_some(value))
        };
        let host_prefix_kept = attribute("secure").is_some()
            && attribute("path") == Some("/")
            && attribute("domain").is_none();
        if name.starts_with("__Host-") && !host_prefix_kept {
            return;
        }
        let folder = url.path().rsplit_once('/').map_or("", |(folder, _)| folder);
        let host = attribute("domain").or(url.host_str()).unwrap_or_default();
        let cookie = Cookie {
            host: host.trim_start_matches('.').to_ascii_lowercase(),
            subdomains: attribute("domain").is_some(),
            path: attribute("path").unwrap_or(folder).to_owned(),
            name: name.to_owned(),
            value: value.to_owned(),
            same_site: attribute("samesite").unwrap_or("lax").to_ascii_lowercase(),
        };
        if !cookie.is_for(url) {
            return;
        }
        self.0.retain(|old| {
            (&old.host, &old.path, &old.name) != (&cookie.host, &cookie.path, &cookie.name)
        });
        if !value.is_empty() && attribute("max-age") != Some("0") {
            self.0.push(cookie);
        }
    }

    pub(super) fn header(&self, url: &Url, admits_lax: bool, cross_site: bool) -> Option<String> {
        let pairs: Vec<_> = self
            .0
            .iter()
            .filter(|cookie| cookie.is_for(url))
            .filter(|cookie| url.path().starts_with(&cookie.path))
            .filter(|cookie| match cookie.same_site.as_str() {
                "none" => true,
                "strict" => !cross_site,
                _ => !cross_site || admits_lax,
            })
            .map(|cookie| format!("{}={}", cookie.name, cookie.value))
            .collect();
        (!pairs.is_empty()).then(|| pairs.join("; "))
    }
}

impl Cookie {
    fn is_for(&self, url: &Url) -> bool {
        let before = url
            .host_str()
            .and_then(|host| host.strip_suffix(&self.host));
        before.is_some_and(|before| before.is_empty() || self.subdomains && before.ends_with('.'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cross_site_post_carries_only_same_site_none_cookies() {
        let url = Url::parse("https://a.example/acs").unwrap();
        let mut jar = Jar::default();
        for cookie in ["n=1; SameSite=None", "l=2", "s=3; SameSite=Strict"] {
            jar.store(&url, cookie);
        }
        assert_eq!(jar.header(&url, false, true).unwrap(), "n=1");
        assert_eq!(jar.header(&url, true, true).unwrap(), "n=1; l=2");
        assert_eq!(jar.header(&url, false, false).unwrap(), "n=1; l=2; s=3");
    }
}
