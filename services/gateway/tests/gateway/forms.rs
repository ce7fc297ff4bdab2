use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::application::{Application, answer, header};
use crate::world::{LOGIN, PASSWORD, World, application, get, status};

/// An application with a login form and one valid session number, which the test can move on.
fn old_application(action: &str, redirects: bool) -> (Application, Arc<AtomicUsize>) {
    let valid = Arc::new(AtomicUsize::new(0));
    let session = Arc::clone(&valid);
    let form = format!(
        "Please log in <form action='{action}'><input type=hidden name=csrf value=t0k><input name=u><input type=password name=p></form>"
    );
    let app = Application::start(move |seen| {
        let (cookies, sid) = (
            header(seen, "cookie"),
            format!("sid={}", session.load(SeqCst)),
        );
        let fields: HashMap<_, _> = form_urlencoded::parse(seen.body().as_bytes()).collect();
        let is_right = ["csrf", "u", "p"].map(|name| fields.get(name).map_or("", |it| it))
            == ["t0k", "alice", PASSWORD];
        match seen.uri().path() {
            "/login" if is_right && cookies.contains("csrf=t0k") => {
                answer(302, &[("location", "/"), ("set-cookie", &sid)], "")
            }
            "/login" => answer(200, &[("set-cookie", "csrf=t0k; Path=/")], &form),
            _ if !cookies.contains(&sid) && redirects => {
                answer(302, &[("location", "login?next=x")], "")
            }
            _ if !cookies.contains(&sid) => answer(200, &[], &form),
            "/note" => answer(200, &[("set-cookie", "note=1")], ""),
            _ => answer(200, &[], "private page"),
        }
    });
    (app, valid)
}

fn world(app: &Application, more: &str) -> World {
    let (old, other) = (
        application("old", &app.url, "form"),
        application("other", &app.url, "headers"),
    );
    World::start(&format!(
        "{LOGIN}{other}{old}form.page = '/old/login'\n{more}"
    ))
}

fn logins(app: &Application) -> usize {
    app.seen()
        .iter()
        .filter(|seen| seen.body().contains("csrf="))
        .count()
}

#[test]
fn the_helper_logs_in_once_and_the_cookies_stay_with_the_gateway() {
    let (app, _) = old_application("", true);
    let world = world(&app, "");
    let (cookies, address) = (world.login().cookies, world.address());
    std::thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| {
                let response = get(
                    address,
                    "/old/page",
                    &format!("{cookies}Cookie: sid=planted\r\n"),
                );
                assert!(response.ends_with("private page"), "{response}");
                assert!(
                    !response.contains("sid=") && !response.contains("csrf="),
                    "{response}"
                );
            });
        }
    });
    assert_eq!(logins(&app), 1);
    assert_eq!(header(&app.last(), "cookie"), "csrf=t0k; sid=0");
    world.get("/other/", &cookies);
    assert_eq!(header(&app.last(), "cookie"), "");
}

#[test]
fn it_logs_in_again_when_the_applications_session_ends_but_repeats_no_post() {
    for (redirects, more) in [
        (true, ""),
        (false, "form.signed_out_text = 'Please log in'"),
    ] {
        let (app, session) = old_application("/login", redirects);
        let world = world(&app, more);
        let mut agent = world.login().agent;
        for _ in 0..2 {
            assert_eq!(
                agent.get(&world.at("/old/page")).unwrap().body,
                "private page"
            );
            session.fetch_add(1, SeqCst);
        }
        assert_eq!(agent.post(&world.at("/old/pay"), &[]).unwrap().status, 409);
        assert_eq!(
            app.seen()
                .iter()
                .filter(|seen| seen.uri() == "/pay")
                .count(),
            1
        );
        assert_eq!(agent.post(&world.at("/old/pay"), &[]).unwrap().status, 200);
        assert_eq!(logins(&app), 3);
    }
}

#[test]
fn a_refused_password_is_not_tried_again_at_each_request() {
    let (app, _) = old_application("", true);
    let world = world(&app, "user = 'bob'");
    let cookies = world.login().cookies;
    assert_eq!(
        [(); 3].map(|()| status(&world.get("/old/page", &cookies))),
        [403; 3]
    );
    assert_eq!(logins(&app), 1);
}

#[test]
fn no_password_is_posted_to_a_form_that_leads_elsewhere() {
    let elsewhere = Application::plain();
    for action in [&format!("{}/login", elsewhere.url), "/..;/other/login"] {
        let (app, _) = old_application(action, true);
        let world = world(&app, "");
        assert_eq!(status(&world.get("/old/page", &world.login().cookies)), 502);
        assert_eq!(logins(&app), 0);
    }
    assert!(elsewhere.seen().is_empty());
}

#[test]
fn listed_cookies_reach_the_browser_and_changes_reach_other_nodes_at_once() {
    let (app, _) = old_application("", true);
    let world = world(&app, "browser_cookies = ['csrf']\nform.logout = '/old/bye'");
    let (other, cookies) = (world.gateway().start().unwrap(), world.login().cookies);
    assert!(
        world
            .get("/old/page", &cookies)
            .contains("set-cookie: csrf=t0k; Path=/old/\r\n")
    );
    get(other.address(), "/old/page", &cookies);

    let noted = world.get("/old/note", &cookies);
    let stamp = noted
        .lines()
        .find_map(|line| line.strip_prefix("set-cookie: ")?.split(';').next())
        .unwrap();
    get(
        other.address(),
        "/old/page",
        &format!("{cookies}Cookie: {stamp}\r\n"),
    );
    assert_eq!(header(&app.last(), "cookie"), "csrf=t0k; sid=0; note=1");
    assert!(
        world
            .get("/old/bye", &cookies)
            .contains(&world.at("/tessera/logout"))
    );
}
