use std::sync::Arc;

use backchannel::pinned::Insiders;
use sfi_issuer::Issuer;
use tessera_browser::agent::Agent;
use tessera_gateway::Error;
use tessera_keyring::testing::TestSite;
use tessera_keyring::{PinOptions, Usage};
use tessera_store::Store;

use crate::application::{Application, answer};
use crate::world::{LOGIN, Visitor, World, application, eventually, status, user};

/// Unpins `name`, and pins another organisation under it.
fn pass_on(world: &World, name: &str, newcomer: &TestSite) {
    world.site.edit(|editor| editor.unpin(name, None));
    let options = PinOptions::confirmed_by("test").issuer(true);
    let profile = newcomer.directory().profile();
    world.site.pin_profile(name, &profile, options);
}

#[test]
fn the_next_holder_of_a_name_opens_no_account_until_its_id_is_written() {
    let app = Application::plain();
    let settings =
        |from: &str| application("a", &app.url, "headers") + &format!("from = ['{from}']");
    let mut world = World::start(&settings("bank"));
    let old = world.hand_off(&user("alice")).cookies;
    assert_eq!(status(&world.get("/a/", &old)), 200);

    let newcomer = TestSite::new("newcomer");
    newcomer.pin(&world.site);
    pass_on(&world, "bank", &newcomer);
    eventually("the gateway has seen the change", || {
        status(&world.get("/a/", &old)) == 401
    });
    world.issuer = Issuer::new(newcomer.keyring(), Store::in_memory().unwrap());
    let mut cookies = String::new();
    eventually("the newcomer's user has a session", || {
        let token = world.issuer.issue("gateway", &user("alice")).unwrap();
        let (mut agent, fields) = (Agent::new(), [(token.field(), token.token())]);
        let page = agent.post_from("https://newcomer.example/", token.url(), &fields);
        cookies = Visitor::of(agent).cookies;
        page.unwrap().status == 200
    });
    assert_eq!(status(&world.get("/a/", &cookies)), 403);

    let restarted = world.gateway().start();
    assert!(matches!(restarted, Err(Error::PartnerChanged(_))));
    world.run(&settings(newcomer.directory().id()));
    assert_eq!(status(&world.get("/a/", &cookies)), 200);
}

#[test]
fn the_next_holder_of_an_upstreams_name_is_sent_nothing() {
    let mut world = World::stopped();
    world.site.pin(&TestSite::new("remote"));
    let directory = world.site.directory();
    let ours = directory.primary_key(Usage::Tls).certificate().clone();
    let newcomer = TestSite::new("newcomer");
    let server = Insiders::new(newcomer.keyring(), vec![ours]).server();
    let app = Application::with_tls(Some(Arc::new(server.unwrap())), |_| answer(200, &[], ""));
    let settings =
        |partner: &str| application("a", &app.url, "public") + &format!("partner = '{partner}'");
    world.run(&settings("remote"));
    let cookies = world.hand_off(&user("alice")).cookies;

    pass_on(&world, "remote", &newcomer);
    world.site.set("partners.bank.issuer", "false");
    eventually("the gateway has seen the changes", || {
        status(&world.get("/", &cookies)) == 401
    });
    assert_eq!(status(&world.get("/a/", "")), 502);
    assert!(app.seen().is_empty());
    world.run(&settings(newcomer.directory().id()));
    assert_eq!(status(&world.get("/a/", "")), 200);
}

#[test]
fn a_name_is_one_issuers_alone_unless_the_application_says_otherwise() {
    let (app, other) = (Application::plain(), TestSite::new("other"));
    let mut world = World::stopped();
    world.site.pin(&other);
    other.pin(&world.site);
    other.set("partners.gateway.subject", "internal");
    let [a, apart, shared] =
        ["a", "apart", "shared"].map(|it| application(it, &app.url, "headers"));
    world.run(&format!(
        "{LOGIN}{a}{apart}user = '{{account}}'\n{shared}from = ['@login', 'bank', 'other']"
    ));
    let [first, like_the_files] = ["bob", "Alice"].map(|it| world.hand_off(&user(it)).cookies);
    let issuer = Issuer::new(other.keyring(), Store::in_memory().unwrap());
    let (token, mut agent) = (issuer.issue("gateway", &user("Bob")).unwrap(), Agent::new());
    let fields = [(token.field(), token.token())];
    let page = agent.post_from("https://other.example/", token.url(), &fields);
    assert_eq!(page.unwrap().status, 200);
    let (second, own) = (Visitor::of(agent).cookies, world.login().cookies);

    for _ in 0..2 {
        for (cookies, expected) in [
            (&first, 200),
            (&second, 403),
            (&like_the_files, 403),
            (&own, 200),
        ] {
            let statuses = ["/a/", "/apart/", "/shared/"].map(|it| status(&world.get(it, cookies)));
            assert_eq!(statuses, [expected, 200, 200]);
        }
        world.restart();
    }
}
