//! What the controls show in passing: cookie flags, and the partner's clock.

use jiff::{SignedDuration, Timestamp};
use tessera_browser::agent::Page;

use crate::report::Observation;

/// One observation for each cookie that signing on left in the browser. Values are never kept.
pub(crate) fn cookies(trail: &[Page]) -> Vec<Observation> {
    let mut seen: Vec<Observation> = Vec::new();
    for page in trail {
        let lines = page
            .headers
            .iter()
            .filter(|(name, _)| name.eq_ignore_ascii_case("set-cookie"));
        for (_, line) in lines {
            let mut parts = line.split(';').map(str::trim);
            let Some((name, value)) = parts.next().and_then(|pair| pair.split_once('=')) else {
                continue;
            };
            let topic = format!("Cookie {name}");
            seen.retain(|observation| observation.topic != topic);
            let flags: Vec<_> = parts.map(str::to_ascii_lowercase).collect();
            if !value.is_empty() && !flags.iter().any(|flag| flag == "max-age=0") {
                seen.push(cookie(topic, &flags, page.url.scheme() == "https"));
            }
        }
    }
    seen
}

fn cookie(topic: String, flags: &[String], https: bool) -> Observation {
    let has = |wanted: &str| flags.iter().any(|flag| flag == wanted);
    let same_site = ["Strict", "Lax", "None"]
        .into_iter()
        .find(|mode| has(&format!("samesite={}", mode.to_lowercase())));
    let detail = [
        if has("httponly") {
            "HttpOnly"
        } else {
            "no HttpOnly, so scripts can read it"
        },
        match (has("secure"), https) {
            (true, _) => "Secure",
            (false, true) => "no Secure, so it also travels over plain http",
            (false, false) => "no Secure (the site is plain http)",
        },
        &same_site.map_or("no SameSite".to_owned(), |mode| format!("SameSite={mode}")),
    ]
    .join("; ");
    Observation {
        topic,
        detail,
        warning: !has("httponly") || (https && !has("secure")) || same_site.is_none(),
    }
}

/// Compares the `Date` header, which counts whole seconds, with our clock when it arrived.
pub(crate) fn clock_offset(page: &Page, now: Timestamp) -> Option<SignedDuration> {
    let date = jiff::fmt::rfc2822::DateTimeParser::new()
        .parse_timestamp(page.header("date")?)
        .ok()?;
    Some(SignedDuration::from_secs(
        date.as_second() - now.as_second(),
    ))
}

pub(crate) fn clock(page: &Page, now: Timestamp, skew: SignedDuration) -> Observation {
    let offset = clock_offset(page, now).map(|offset| offset.as_secs());
    let detail = match offset {
        None => "unknown: the site sends no Date header".to_owned(),
        Some(-1..=1) => "agrees with ours, to within a second or two".to_owned(),
        Some(seconds) => {
            let direction = if seconds > 0 { "ahead of" } else { "behind" };
            format!(
                "{} s {direction} ours; the agreed skew is {} s",
                seconds.abs(),
                skew.as_secs()
            )
        }
    };
    let warning = offset.is_some_and(|seconds| seconds.abs() > (skew.as_secs() / 2).max(1));
    Observation {
        topic: "Clock".to_owned(),
        detail,
        warning,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page(headers: &[(&str, &str)]) -> Page {
        let headers = headers
            .iter()
            .map(|&(name, value)| (name.to_owned(), value.to_owned()));
        Page::new(
            "https://a.example/".parse().unwrap(),
            200,
            headers.collect(),
            String::new(),
        )
    }

    #[test]
    fn missing_flags_are_warned_of_and_deleted_cookies_left_out() {
        let seen = cookies(&[page(&[
            ("set-cookie", "good=s3cret; Secure; HttpOnly; SameSite=Lax"),
            ("set-cookie", "bare=s3cret; HttpOnly; SameSite=Lax"),
            ("set-cookie", "gone=s3cret"),
            ("set-cookie", "gone=; Max-Age=0"),
        ])]);
        let summary: Vec<_> = seen
            .iter()
            .map(|seen| (seen.topic.as_str(), seen.warning))
            .collect();
        assert_eq!(summary, [("Cookie good", false), ("Cookie bare", true)]);
        assert!(!format!("{seen:?}").contains("s3cret"));
    }

    #[test]
    fn a_clock_that_is_out_is_reported_with_its_direction() {
        let page = page(&[("date", "Sun, 01 Mar 2026 09:30:00 GMT")]);
        let seen = clock(
            &page,
            "2026-03-01T09:30:40Z".parse().unwrap(),
            SignedDuration::from_secs(30),
        );
        assert_eq!(
            (seen.detail.as_str(), seen.warning),
            ("40 s behind ours; the agreed skew is 30 s", true)
        );
    }
}
