use tessera_browser::agent::Agent;

use crate::login::world;
use crate::sessions::with_own_host;
use crate::world::{LOGIN, PASSWORD, Visitor, World, application, status};

#[test]
fn the_form_says_signed_out_only_when_there_is_no_session() {
    let world = world("");
    let mut visitor = world.login();
    world.sign_out(&mut visitor);
    world.try_login(&mut visitor.agent, "alice", PASSWORD);
    let back = world.at("/tessera/sign-in?signed_out=1");
    let page = visitor.agent.get(&back).unwrap();
    assert!(!page.body.contains("signed out"), "{page:?}");
    assert!(page.body.contains("signed in as alice") && page.link("Sign out").is_some());
}

#[test]
fn a_login_posted_twice_leaves_no_session_behind_its_logout() {
    let (world, mut agent) = (world(""), Agent::new());
    let (form, elsewhere) = (agent.get(&world.at("/a/")).unwrap(), world.login());
    let [lost, mut kept] = [agent.clone(), agent].map(|mut agent| {
        let page = agent.submit(&form, &[("user", "alice"), ("password", PASSWORD)]);
        assert_eq!(page.unwrap().body, "hello");
        Visitor::of(agent)
    });
    world.sign_out(&mut kept);
    world.sign_out(&mut kept);
    let statuses =
        [lost, elsewhere].map(|it| status(&world.get("/a/", &world.uncached(&it.cookies))));
    assert_eq!(statuses, [401, 200]);
}

#[test]
fn a_ticket_posted_twice_leads_to_its_page() {
    let (world, _app, host) = with_own_host();
    let mut agent = world.login().agent;
    let ticket = agent
        .stop_at_forms(true)
        .get(&format!("{host}/page"))
        .unwrap();
    for mut agent in [agent.clone(), agent] {
        let page = agent.submit(&ticket, &[]).unwrap();
        assert_eq!((page.url.path(), page.body.as_str()), ("/page", "hello"));
    }
}

#[test]
fn every_refusal_leads_on_to_a_page_that_opens() {
    let hangs_up = crate::application::on_sockets(drop);
    let [down, theirs] = ["down", "theirs"].map(|it| application(it, &hangs_up, "headers"));
    let world = World::start(&format!("{LOGIN}{down}{theirs}from = ['bank']"));
    let mut agent = world.login().agent;
    for (path, expected) in [
        ("/nothing", 404),
        ("/theirs/", 403),
        ("/down/", 502),
        ("/down/%00", 400),
    ] {
        let page = agent.get(&world.at(path)).unwrap();
        assert_eq!(page.status, expected);
        assert_eq!(page.body.contains("Try again"), expected == 502);
        let onward = agent.get(page.link("Your applications").unwrap().as_str());
        assert!(onward.unwrap().link("Sign out").is_some());
    }
}
