use jiff::SignedDuration;
use tessera_browser::agent::Agent;
use tessera_keyring::Usage;

use crate::application::{Application, answer, header};
use crate::world::{LOGIN, PASSWORD, Visitor, World, application, eventually, get, status, user};

fn world() -> World {
    let app = Application::start(|_| answer(200, &[("set-cookie", "sid=1")], ""));
    let [a, b] = [("a", "headers"), ("b", "basic")]
        .map(|(name, identity)| application(name, &app.url, identity));
    World::start(&format!("{LOGIN}{b}{a}cookies = 'gateway'"))
}

#[test]
fn one_logout_erases_the_record_and_ends_access_on_every_node() {
    let world = world();
    let other = world.gateway().start().unwrap();
    for mut visitor in [world.login(), world.hand_off(&user("bob"))] {
        for node in [world.address(), other.address()] {
            assert_eq!(status(&get(node, "/a/", &visitor.cookies)), 200);
        }
        assert_eq!(status(&world.get("/a/", &visitor.cookies)), 200);
        assert!(world.rows("tessera_sealed") > 0);
        world.sign_out(&mut visitor);
        assert_eq!(
            [
                status(&world.get("/a/", &visitor.cookies)),
                status(&world.get("/b/", &visitor.cookies))
            ],
            [401, 401]
        );
        eventually("the other node knows", || {
            status(&get(other.address(), "/a/", &visitor.cookies)) == 401
        });
        eventually("the records are gone", || world.rows("tessera_sealed") == 0);
    }
}

#[test]
fn revoking_the_banks_certificate_ends_its_sessions() {
    let world = world();
    let cookies = world.hand_off(&user("bob")).cookies;
    assert_eq!(status(&world.get("/a/", &cookies)), 200);
    let signer = world
        .bank
        .directory()
        .primary_key(Usage::Signing)
        .certificate()
        .fingerprint();
    world
        .site
        .edit(|editor| editor.revoke(signer, "test", "stolen"));
    eventually("the session ends", || {
        status(&world.get("/a/", &cookies)) == 401
    });
    assert_eq!(world.rows("tessera_sealed"), 0);
}

#[test]
fn an_idle_session_ends_and_its_password_is_erased() {
    let world = world();
    let cookies = world.login().cookies;
    assert_eq!(world.rows("tessera_sealed"), 1);
    world.clock.advance(SignedDuration::from_mins(16));
    eventually("the record is gone", || world.rows("tessera_sealed") == 0);
    eventually("the session ends", || {
        status(&world.get("/b/", &cookies)) == 401
    });
}

#[test]
fn with_the_store_broken_nobody_is_let_in() {
    let world = world();
    let cookies = world.login().cookies;
    let database = rusqlite::Connection::open(world.site.path().join("tessera.db")).unwrap();
    database
        .execute_batch("ALTER TABLE tessera_sessions RENAME TO gone")
        .unwrap();
    eventually("the gateway says so", || {
        status(&world.get("/b/", &cookies)) == 503
    });
}

#[test]
fn each_kind_of_sign_in_replaces_the_other() {
    let world = world();
    let mut agent = world.login().agent;
    world.hand_off_in(&mut agent, &user("bob"));
    assert!(
        agent
            .get(&world.at("/"))
            .unwrap()
            .body
            .contains("signed in as bob")
    );
    assert_eq!(
        (world.rows("tessera_sessions"), world.rows("tessera_sealed")),
        (1, 0)
    );
    assert!(
        world
            .try_login(&mut agent, "alice", PASSWORD)
            .body
            .contains("signed in as alice")
    );
    assert_eq!(world.rows("tessera_sessions"), 1);
}

#[test]
fn the_next_user_of_a_browser_does_not_inherit_an_applications_session() {
    let app = Application::start(|seen| match seen.uri().path() {
        "/first" => answer(200, &[("set-cookie", "sid=alices; Path=/x")], ""),
        _ => answer(200, &[], ""),
    });
    let world = World::start(&application("a", &app.url, "headers"));
    let first = world.get("/a/first", &world.hand_off(&user("alice")).cookies);
    let set = first
        .lines()
        .filter_map(|it| it.strip_prefix("set-cookie: "));
    let left: String = set
        .map(|line| ["Cookie: ", line.split(';').next().unwrap(), "\r\n"].concat())
        .collect();
    let visit = |id: &str| {
        world.get(
            "/a/x/page",
            &(world.hand_off(&user(id)).cookies + left.as_str()),
        )
    };

    assert!(!visit("alice").contains("set-cookie"));
    assert_eq!(header(&app.last(), "cookie"), "sid=alices");

    let response = visit("bob");
    assert_eq!(header(&app.last(), "tessera-subject"), "bob");
    assert_eq!(header(&app.last(), "cookie"), "");
    for name in ["sid", "tessera-owner"] {
        let deletion = format!("set-cookie: {name}=; Path=/a/x; Max-Age=0\r\n");
        assert!(response.contains(&deletion), "{response}");
    }
}

pub(crate) fn with_own_host() -> (World, Application, String) {
    let (mut world, app) = (World::stopped(), Application::plain());
    let host = format!("http://localhost:{}", world.address().port());
    let own = application("own", &app.url, "basic").replace("/own/", &host);
    world.run(&format!(
        "{LOGIN}{own}{}",
        application("a", &app.url, "headers")
    ));
    (world, app, host)
}

#[test]
fn a_session_reaches_an_applications_own_host_and_ends_there_too() {
    let ((world, app, host), mut agent) = (with_own_host(), Agent::new());
    let form = agent.get(&format!("{host}/page?x=1")).unwrap();
    let page = agent
        .submit(&form, &[("user", "alice"), ("password", PASSWORD)])
        .unwrap();
    assert_eq!(
        (page.url.as_str(), page.body.as_str()),
        (&*format!("{host}/page?x=1"), "hello")
    );
    assert_eq!(crate::application::basic(&app.last()).1, PASSWORD);
    assert_eq!(header(&app.last(), "cookie"), "");

    let mut visitor = Visitor::of(agent);
    let hosts = visitor
        .cookies
        .split([' ', ';', '\r'])
        .find(|pair| pair.contains("-host="))
        .unwrap();
    let moved = format!("Cookie: {}\r\n", hosts.replace("-host=", "-login="));
    assert_eq!(
        status(&world.get("/a/", &moved)),
        401,
        "one host's cookie opens no other"
    );
    world.sign_out(&mut visitor);
    assert_eq!(
        visitor.agent.fetch(&format!("{host}/page")).unwrap().status,
        401
    );
}

#[test]
fn a_ticket_is_good_only_in_the_browser_that_asked() {
    let (world, app, host) = with_own_host();
    let mut agent = world.login().agent;
    let ticket = agent.stop_at_forms(true).get(&format!("{host}/")).unwrap();
    let mut victim = Agent::new();
    victim.get(&format!("{host}/")).unwrap();
    assert_eq!(
        victim.submit(&ticket, &[]).unwrap().url.path(),
        "/tessera/sign-in"
    );
    assert_eq!(agent.submit(&ticket, &[]).unwrap().status, 403);
    assert!(app.seen().is_empty());
    assert_eq!(
        agent.fetch(ticket.url.as_str()).unwrap().status,
        401,
        "scripts get no ticket"
    );
}
