//! A verdict is never `pass` for the wrong reason, and a report gives nothing away.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tessera_browser::Request;
use tessera_keyring::testing::TestSite;
use tessera_probe::{Error, Report, Verdict};
use tessera_store::Store;
use tessera_xml::Document;

use crate::flawed::{Flaw, Provider};
use crate::http::{Answer, Listener};
use crate::{assert_passed, partners, probe, run, with};

/// The bank of a provider that has this flaw and this front.
pub(crate) fn facing(
    flaw: Flaw,
    front: impl Fn(&Provider, &Request) -> Answer + Send + Sync + 'static,
) -> TestSite {
    let listener = Listener::new();
    let (bank, acme) = partners(&listener, "native");
    let provider = Provider::new(acme.directory(), flaw);
    listener.serve(move |request| front(&provider, &request));
    bank
}

#[track_caller]
fn assert_nothing_shown(report: &Report) {
    assert!(!report.passed());
    assert!(
        with(report, Verdict::Pass)
            .iter()
            .all(|id| *id == "control-first"),
        "{report:#?}"
    );
    assert_eq!(report.count(Verdict::Fail), 0);
}

#[test]
fn a_partner_that_is_down_is_inconclusive() {
    let (bank, _acme) = partners(&Listener::new(), "native");
    assert_nothing_shown(&run(probe(&bank)));
}

#[test]
fn a_partner_that_answers_everything_alike_is_inconclusive() {
    for status in [200, 403, 503] {
        assert_nothing_shown(&run(probe(&facing(Flaw::None, move |_, _| {
            Answer::page(status, "Welcome")
        }))));
    }
}

#[test]
fn a_partner_that_locks_the_user_out_half_way_is_inconclusive() {
    let posts = AtomicUsize::new(0);
    let bank = facing(Flaw::IgnoresAudience, move |provider, request| {
        let locked = request.method() == "POST" && posts.fetch_add(1, SeqCst) > 8;
        if locked {
            Answer::page(403, "No")
        } else {
            provider.answer(request)
        }
    });
    assert_nothing_shown(&run(probe(&bank)));
}

#[test]
fn an_outage_during_one_case_leaves_that_case_inconclusive() {
    let posts = AtomicUsize::new(0);
    let bank = facing(Flaw::IgnoresAudience, move |provider, request| {
        let down = request.method() == "POST" && (3..5).contains(&posts.fetch_add(1, SeqCst));
        if down {
            Answer::page(500, "Oops")
        } else {
            provider.answer(request)
        }
    });
    let report = run(probe(&bank).case("wrong-audience").unwrap());
    assert_eq!(with(&report, Verdict::Inconclusive), ["wrong-audience"]);
    assert_eq!(
        with(&report, Verdict::Pass),
        ["control-first", "control-last"]
    );
}

#[test]
fn a_lock_out_that_is_over_by_the_last_control_is_no_refusal() {
    let posts = AtomicUsize::new(0);
    let bank = facing(Flaw::IgnoresAudience, move |provider, request| {
        if request.method() == "POST" && (3..5).contains(&posts.fetch_add(1, SeqCst)) {
            Answer::page(403, "No")
        } else {
            provider.answer(request)
        }
    });
    let report = run(probe(&bank).case("wrong-audience").unwrap());
    assert_eq!(with(&report, Verdict::Inconclusive), ["wrong-audience"]);
}

#[test]
fn a_maintenance_page_is_no_session() {
    let posts = AtomicUsize::new(0);
    let bank = facing(Flaw::None, move |provider, request| {
        posts.fetch_add(usize::from(request.method() == "POST"), SeqCst);
        if posts.load(SeqCst) > 3 {
            Answer::page(200, "Back soon")
        } else {
            provider.answer(request)
        }
    });
    assert_nothing_shown(&run(probe(&bank).case("expired").unwrap()));
}

#[test]
fn a_slow_pace_does_not_let_a_replay_expire() {
    let listener = Listener::new();
    let (bank, _acme) = partners(&listener, "native");
    let times = Arc::new(std::sync::Mutex::new(Vec::new()));
    let seen = times.clone();
    listener.serve(move |request| match request.field("token") {
        Some(token) if token.len() > 100 => {
            seen.lock().unwrap().push(std::time::Instant::now());
            Answer::redirect("/home").header("set-cookie", "s=1; Path=/")
        }
        _ if request.cookies().next().is_some() => Answer::page(200, "Hello"),
        _ => Answer::page(401, "Who?"),
    });
    let pace = Duration::from_secs(2);
    let report = run(probe(&bank).case("replay").unwrap().pace(pace));
    assert_eq!(with(&report, Verdict::Fail), ["replay"]);
    let times = times.lock().unwrap();
    assert!(times[1] - times[0] >= pace && times[3] - times[2] < pace);
}

#[test]
fn no_form_is_submitted_but_one_that_carries_the_token_on() {
    let strays = Arc::new(AtomicUsize::new(0));
    let counter = strays.clone();
    let form = |action: &str, token: &str| {
        format!(
            r#"<form action="{action}"><input name="token" value="{token}"></form><a onclick="f.submit()">"#
        )
    };
    let bank = facing(Flaw::None, move |provider, request| {
        match (request.method(), request.path()) {
            (_, "/close-account") => Answer::page(200, counter.fetch_add(1, SeqCst).to_string()),
            ("POST", "/again") => provider.answer(request),
            ("POST", _) => Answer::page(200, form("/again", &request.field("token").unwrap())),
            _ => {
                let mut page = provider.answer(request);
                page.body += &form("/close-account", "csrf");
                page
            }
        }
    });
    assert_passed(&run(probe(&bank).case("expired").unwrap()));
    assert_eq!(strays.load(SeqCst), 0);
}

#[test]
fn leaving_the_site_by_a_header_or_a_script_is_no_pass() {
    for (by_header, verdict) in [(true, Verdict::Fail), (false, Verdict::Inconclusive)] {
        let bank = facing(Flaw::None, move |provider, request| {
            let mut answer = provider.answer(request);
            let Some(to) = request.field("RelayState") else {
                return answer;
            };
            answer.status = 200;
            if by_header {
                return answer.header("refresh", &format!("0; url={to}"));
            }
            answer.body = format!("<script>location = '{to}'</script>");
            answer
        });
        let report = run(probe(&bank).case("offsite-return").unwrap());
        assert_eq!(with(&report, verdict), ["offsite-return"]);
    }
}

#[test]
fn signing_tokens_for_a_user_is_in_the_audit_trail() {
    let (bank, _acme) = partners(&Listener::new(), "native");
    let probe = probe(&bank).case("expired").unwrap();
    probe.write_vectors(bank.path().join("out")).unwrap();
    let store = Store::open(bank.directory().store_url()).unwrap();
    let record = store.audit_records(0, 99).unwrap().pop().unwrap();
    let event: serde_json::Value = serde_json::from_str(&record.event).unwrap();
    assert_eq!([&event["kind"], &event["user"]], ["probe", "qa-1"]);
}

#[test]
fn it_is_the_session_that_counts_and_not_the_status() {
    let always_200 = |provider: &Provider, request: &Request| Answer {
        status: 200,
        ..provider.answer(request)
    };
    assert_passed(&run(probe(&facing(Flaw::None, always_200))));
    assert_eq!(
        with(
            &run(probe(&facing(Flaw::IgnoresExpiry, always_200))),
            Verdict::Fail
        ),
        ["expired"]
    );
}

#[test]
fn check_url_and_expect_find_a_session_that_the_landing_page_hides() {
    let bank = facing(Flaw::IgnoresExpiry, |provider, request| {
        match (request.method(), request.path()) {
            ("GET", "/account") | ("POST", _) => provider.answer(request),
            _ => Answer::page(200, "Brochure"),
        }
    });
    assert_nothing_shown(&run(probe(&bank)));
    assert_nothing_shown(&run(probe(&bank).check_url("/account").expect("Goodbye")));
    assert_eq!(
        with(
            &run(probe(&bank).check_url("/account").expect("Hello")),
            Verdict::Fail
        ),
        ["expired"]
    );
}

#[test]
fn wrapping_is_caught_where_the_page_does_not_name_the_user() {
    let bank = facing(Flaw::ReadsFirstToken, |provider, request| Answer {
        body: String::new(),
        ..provider.answer(request)
    });
    let report = run(probe(&bank));
    assert!(with(&report, Verdict::Fail).contains(&"second-assertion"));
    assert_eq!(
        with(&report, Verdict::Inconclusive),
        ["comment-in-subject", "second-assertion-last"]
    );
}

#[test]
fn no_request_leaves_the_partners_site() {
    let (elsewhere, visits) = (Listener::new(), Arc::new(AtomicUsize::new(0)));
    let (url, counter) = (elsewhere.url(), visits.clone());
    elsewhere.serve(move |_| Answer::page(200, counter.fetch_add(1, SeqCst).to_string()));
    let target = url.clone();
    let bank = facing(Flaw::None, move |provider, request| {
        match provider.answer(request) {
            refusal if refusal.status >= 400 => Answer::redirect(&target),
            answer => answer,
        }
    });
    assert_passed(&run(probe(&bank)));
    assert!(matches!(
        probe(&bank).check_url(url).run(|_| ()),
        Err(Error::OffSite { .. })
    ));
    assert_eq!(visits.load(SeqCst), 0);
}

#[test]
fn each_post_says_which_page_made_it_as_a_browser_would() {
    let posts = Arc::new(std::sync::Mutex::new(Vec::new()));
    let seen = posts.clone();
    let bank = facing(Flaw::None, move |provider, request| {
        if request.method() == "POST" {
            let names = ["origin", "referer", "sec-fetch-site", "sec-fetch-dest"];
            let headers = names.map(|name| request.header(name).unwrap_or("-"));
            seen.lock().unwrap().push(headers.join(" "));
        }
        provider.answer(request)
    });
    let forced = probe(&bank).case("forced-login").unwrap();
    assert_passed(&run(forced.case("forced-login-null-origin").unwrap()));

    let portal = bank.directory().url().url().origin().ascii_serialization();
    let ordinary = format!("{portal} {portal}/ cross-site document");
    let mut posts = posts.lock().unwrap();
    posts.dedup();
    assert_eq!(
        *posts,
        [
            ordinary.as_str(),
            "https://probe.invalid https://probe.invalid/ cross-site document",
            &ordinary,
            "null - cross-site document",
            &ordinary,
        ]
    );
}

#[test]
fn a_production_directory_needs_confirmation() {
    let bank = facing(Flaw::None, Provider::answer);
    let settings = bank.path().join("tessera.toml");
    let text = std::fs::read_to_string(&settings).unwrap();
    std::fs::write(settings, text.replace("= \"test\"", "= \"production\"")).unwrap();
    assert!(matches!(probe(&bank).run(|_| ()), Err(Error::Unconfirmed)));
    assert!(matches!(
        probe(&bank).write_vectors(bank.path().join("out")),
        Err(Error::Unconfirmed)
    ));
    assert_passed(&run(probe(&bank).case("replay").unwrap().confirmed()));
}

#[test]
fn reports_hold_no_cookie_or_token_and_keep_the_partners_text_as_text() {
    let bank = facing(Flaw::IgnoresExpiry, |provider, request| {
        let echo = request
            .field("token")
            .unwrap_or_default()
            .replace('+', "%2B");
        let mut answer = provider
            .answer(request)
            .header("set-cookie", "<script>=secret");
        answer
            .headers
            .iter_mut()
            .filter(|(name, _)| name == "location")
            .for_each(|(_, to)| *to += &format!("?secret={echo}"));
        answer
    });
    let report = run(probe(&bank));
    let (html, junit) = (report.to_html(), report.to_junit());
    for text in [&html, &junit, &serde_json::to_string(&report).unwrap()] {
        assert!(
            text.contains("Refuse a token once its expiry") && text.contains("/home answered 200")
        );
        // The second is how every native token starts.
        assert!(!text.contains("secret") && !text.contains("PHhlbmM6"));
    }
    assert!(html.contains("script") && !html.contains("<script"));

    let suite = Document::parse(junit.as_bytes()).unwrap();
    let count = |name| {
        suite
            .root()
            .descendants()
            .filter(|element| element.name() == name)
            .count()
    };
    assert_eq!(
        (count("testcase"), count("failure")),
        (report.cases.len(), 1)
    );
}
