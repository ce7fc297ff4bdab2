//! Sessions, subjects, used tokens, and sign-ons that are under way.

use tessera_browser::agent::{Agent, Page};
use tessera_tests::Run;

use super::sites::Sites;

pub(super) struct Made {
    alice: Agent,
    alices_page: String,
    used_token: String,
    unused_token: String,
    /// At the bank's login page, on her way to a page of the planner's.
    logging_in: (Agent, Page),
    /// With the bank's answer to the planner's request, not yet posted.
    answering: (Agent, Page),
    /// The address that a posted token led to, and the cookies that came with it.
    arriving: (String, String),
    signed_out: Agent,
}

pub(super) fn set_up(sites: &mut Sites) {
    sites.add("bank", "http");
    sites.add("planner", "http");
    sites.introduce("bank", "planner");
    sites.set("bank", "partners.planner.release", r#"["email", "whom"]"#);
    sites.set("bank", "partners.planner.subject", "random");
    sites.set("bank", "partners.planner.lifetime", "9m");
    sites.set("planner", "sessions.default_partner", "bank");
    sites.host("bank");
    sites.host("planner");
}

/// A browser that is signed in at the bank.
pub(super) fn customer(sites: &Sites, name: &str) -> Agent {
    let mut browser = Agent::new();
    let login = sites.url("bank", "/login");
    browser.post(&login, &[("user", name)]).unwrap();
    browser
}

/// A browser that is signed in at the planner too, and the customer's subject there.
pub(super) fn signed_on(sites: &Sites, name: &str) -> (Agent, String) {
    let mut browser = customer(sites, name);
    let page = browser.get(&sites.url("bank", "/tessera/go/planner"));
    let page = page.unwrap().body;
    let subject = page.strip_suffix(&format!(" {name}@mail.example"));
    (browser, subject.expect(&page).to_owned())
}

/// Goes to `url`, and stops at the page that would post a token.
pub(super) fn intercept(browser: &mut Agent, url: &str) -> Page {
    let page = browser.stop_at_forms(true).get(url).unwrap();
    browser.stop_at_forms(false);
    page
}

/// Posts an intercepted token with the bank's `Origin`, which the release's page withholds.
pub(super) fn deliver(sites: &Sites, browser: &mut Agent, page: &Page) -> Page {
    let (form, bank) = (page.form().unwrap(), sites.url("bank", "/"));
    let fields: Vec<_> = form
        .fields
        .iter()
        .map(|(name, it)| (&**name, &**it))
        .collect();
    browser
        .post_from(&bank, form.action.as_str(), &fields)
        .unwrap()
}

pub(super) fn make(sites: &Sites) -> Made {
    let (alice, subject) = signed_on(sites, "alice");
    let issue = || sites.tessera("token issue --dir bank --to planner --user bob");
    let (used_token, unused_token) = (issue().ok(), issue().ok());
    let mut verify = sites.tessera("token verify - --dir planner");
    verify.feed(&used_token).exits(0);

    let mut carol = Agent::new();
    let login = carol.get(&sites.url("planner", "/plan?of=carol")).unwrap();
    let mut dave = customer(sites, "dave");
    let answer = intercept(&mut dave, &sites.url("planner", "/plan?of=dave"));

    let (mut signed_out, _) = signed_on(sites, "erin");
    signed_out.post(&sites.url("bank", "/logout"), &[]).unwrap();

    let go = sites.url("bank", "/tessera/go/planner");
    let form = intercept(&mut customer(sites, "frank"), &go)
        .form()
        .unwrap();
    let posted = without_redirects().post(form.action.as_str());
    let posted = posted.header("origin", sites.url("bank", ""));
    Made {
        alice,
        alices_page: format!("{subject} alice@mail.example"),
        used_token,
        unused_token,
        logging_in: (carol, login),
        answering: (dave, answer),
        arriving: next_step(sites, &posted.send_form(form.fields).unwrap()),
        signed_out,
    }
}

impl Made {
    pub(super) fn check(mut self, sites: &mut Sites) {
        sites.host("planner");
        let follow = |(url, cookies): (String, String)| {
            let request = without_redirects().get(url).header("cookie", cookies);
            request.call().unwrap()
        };
        let mut page = follow(next_step(sites, &follow(self.arriving)));
        let page = page.body_mut().read_to_string().unwrap();
        assert!(page.ends_with(" frank@mail.example"), "{page}");

        sites.host("bank");
        let page = self.alice.fetch(&sites.url("planner", "/")).unwrap();
        assert_eq!(page.body, self.alices_page);
        let (_, subject) = signed_on(sites, "alice");
        assert_eq!(format!("{subject} alice@mail.example"), self.alices_page);

        let verify = |token: &str| {
            let mut verify = sites.tessera("token verify - --dir planner --json");
            verify.feed(token).json()
        };
        assert_eq!(verify(&self.used_token)["reason"], "replayed");
        assert_eq!(verify(&self.unused_token)["accepted"], true);

        let (mut carol, login) = self.logging_in;
        let (mut dave, answer) = self.answering;
        for (name, page) in [
            (
                "carol",
                carol.post(login.url.as_str(), &[("user", "carol")]),
            ),
            ("dave", dave.submit(&answer, &[])),
        ] {
            let (page, wanted) = (page.unwrap(), format!("/plan?of={name}"));
            assert_eq!(page.url.as_str(), sites.url("planner", &wanted), "{page:?}");
            assert!(page.body.ends_with(&format!(" {name}@mail.example")));
        }

        // The portal has kept this session's cookie, so only the store knows that it is over.
        let go = sites.url("bank", "/tessera/go/planner");
        assert_eq!(self.signed_out.get(&go).unwrap().body, "Please sign in");
    }
}

fn without_redirects() -> ureq::Agent {
    let config = ureq::Agent::config_builder().max_redirects(0).proxy(None);
    config.build().into()
}

fn next_step(sites: &Sites, response: &ureq::http::Response<ureq::Body>) -> (String, String) {
    let headers = response.headers();
    let planner = url::Url::parse(&sites.url("planner", "/")).unwrap();
    let location = planner.join(headers["location"].to_str().unwrap());
    let cookies = headers.get_all("set-cookie").iter();
    let cookies = cookies.map(|it| it.to_str().unwrap().split(';').next().unwrap());
    let cookies = cookies.collect::<Vec<_>>().join("; ");
    (location.unwrap().into(), cookies)
}
