use std::collections::BTreeMap;

use jiff::SignedDuration;
use tessera_browser::agent::Agent;
use tessera_gateway::Users;

use crate::application::Application;
use crate::world::{LOGIN, PASSWORD, World, application, eventually, status};

fn world(limits: &str) -> World {
    World::start(&format!(
        "{LOGIN}{limits}\n{}",
        application("a", &Application::plain().url, "headers")
    ))
}

#[test]
fn a_deep_link_leads_through_the_form_and_back_but_never_off_the_site() {
    let (world, mut agent) = (world(""), Agent::new());
    let typed = [("user", " ALICE "), ("password", PASSWORD)];
    let form = agent.get(&world.at("/a/page?x=1")).unwrap();
    assert_eq!(
        agent.submit(&form, &typed).unwrap().url.as_str(),
        world.at("/a/page?x=1")
    );
    let form = agent
        .get(&world.at("/tessera/sign-in?return_to=//other.example/"))
        .unwrap();
    assert!(
        agent
            .submit(&form, &typed)
            .unwrap()
            .body
            .contains("signed in as alice")
    );
    assert_eq!(
        world.rows("tessera_sessions"),
        1,
        "a new login replaces the old"
    );
    assert_eq!(
        world.rows("tessera_sealed"),
        0,
        "no application needs the password"
    );
}

#[test]
fn an_unknown_name_looks_like_a_wrong_password() {
    let (world, mut agent) = (world(""), Agent::new());
    let wrong = world.try_login(&mut agent, "alice", "guess");
    for (name, password) in [("nobody", PASSWORD), ("alice", "")] {
        let page = world.try_login(&mut agent, name, password);
        assert_eq!((page.status, &page.body), (403, &wrong.body));
    }
    assert_eq!(world.rows("tessera_sessions"), 0);
}

#[test]
fn a_login_posted_from_elsewhere_is_refused() {
    let (world, mut agent) = (world(""), Agent::new());
    let typed = [("user", "alice"), ("password", PASSWORD)];
    let others_form = Agent::new().get(&world.at("/tessera/sign-in")).unwrap();
    let own_form = agent
        .get(&world.at("/tessera/sign-in"))
        .unwrap()
        .form()
        .unwrap();
    assert_eq!(agent.submit(&others_form, &typed).unwrap().status, 403);
    let proof = own_form
        .fields
        .iter()
        .find(|(name, _)| name == "proof")
        .unwrap();
    let fields = [typed[0], typed[1], ("proof", &proof.1)];
    assert_eq!(
        agent
            .post_from("http://127.0.0.1:1/", own_form.action.as_str(), &fields)
            .unwrap()
            .status,
        403
    );
    assert_eq!(world.rows("tessera_sessions"), 0);
}

#[test]
fn a_logout_posted_from_elsewhere_only_asks() {
    let world = world("");
    let mut agent = world.login().agent;
    let question = agent
        .post_from("http://127.0.0.1:1/", &world.at("/tessera/logout"), &[])
        .unwrap();
    assert_eq!(world.rows("tessera_sessions"), 1);
    assert!(
        agent
            .submit(&question, &[])
            .unwrap()
            .body
            .contains("You have signed out")
    );
    assert_eq!(world.rows("tessera_sessions"), 0);
}

#[test]
fn wrong_passwords_are_throttled_by_name_and_by_address() {
    let (world, mut agent) = (
        world("failures_per_user = 2\nfailures_per_address = 4"),
        Agent::new(),
    );
    let mut attempt = |name, password| world.try_login(&mut agent, name, password).status;
    assert_eq!(
        [attempt("alice", PASSWORD), attempt("alice", PASSWORD)],
        [200, 200]
    );
    assert_eq!(
        [
            attempt("alice", "1"),
            attempt("Alice", "2"),
            attempt("ALICE", PASSWORD)
        ],
        [403, 403, 429]
    );
    assert_eq!([attempt("bob", "1"), attempt("carol", "1")], [403, 429]);
    world.clock.advance(SignedDuration::from_mins(16));
    assert_eq!(attempt("alice", PASSWORD), 200);
}

#[test]
fn changing_or_removing_a_user_ends_their_sessions() {
    let world = world("");
    let users = Users::of(&world.config().unwrap());
    let cookies = world.login().cookies;
    users.set("ALICE", "another", &BTreeMap::new()).unwrap();
    eventually("the session ends", || {
        status(&world.get("/a/", &cookies)) == 401
    });
    assert_eq!(
        world
            .try_login(&mut Agent::new(), "alice", "another")
            .status,
        200
    );
    users.remove("alice").unwrap();
    assert_eq!(world.rows("tessera_sessions"), 0);
    assert!(users.remove("alice").is_err());
}

#[test]
fn an_operator_signs_a_user_out_in_any_case() {
    let world = world("");
    world.login();
    let users = Users::of(&world.config().unwrap());
    assert_eq!(users.sign_out("Alice").unwrap(), 1);
    assert_eq!(world.rows("tessera_sessions"), 0);
}

#[test]
fn nobody_is_let_in_unless_the_audit_trail_takes_the_record() {
    let world = world("");
    let store = world.gateway().store().clone();
    world.login();
    assert!(format!("{:?}", store.audit_records(0, 9).unwrap()).contains("sign-in"));
    let database = rusqlite::Connection::open(world.site.path().join("tessera.db")).unwrap();
    database.execute_batch("CREATE TRIGGER full BEFORE INSERT ON tessera_audit BEGIN SELECT raise(ABORT, 'full'); END").unwrap();
    let page = world.try_login(&mut Agent::new(), "alice", PASSWORD);
    assert_eq!((page.status, page.header("set-cookie")), (503, None));
}
