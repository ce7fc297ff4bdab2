use crate::application::{Application, answer, basic, header};
use crate::world::{LOGIN, PASSWORD, World, application, get, status, user};

#[test]
fn headers_carry_the_user_in_one_encoding() {
    let app = Application::plain();
    let settings =
        "attributes = ['name', 'role']\nheaders.Remote-User = 'CORP\\{attribute.old_id}'";
    let world = World::start(&format!(
        "{}{settings}",
        application("a", &app.url, "headers")
    ));
    let user = user("zoë 1")
        .attribute("name", "Zoë\r\nX: 100%")
        .attribute("role", "a,b")
        .attribute("role", "c+d");
    let response = world.get(
        "/a/",
        &world.hand_off(&user.attribute("old_id", "z")).cookies,
    );
    assert!(response.contains("cache-control: private, no-store"));
    let seen = app.last();
    for (name, value) in [
        ("tessera-subject", "zo%C3%AB%201"),
        ("tessera-issuer", "https://bank.example"),
        ("tessera-account", "https://bank.example!zo%C3%AB%201"),
        ("tessera-attribute-name", "Zo%C3%AB%0D%0AX:%20100%25"),
        ("tessera-attribute-role", "a%2Cb,c%2Bd"),
        ("tessera-attribute-old-id", ""),
        ("remote-user", "CORP\\z"),
        ("cookie", ""),
    ] {
        assert_eq!(header(&seen, name), value, "{name}");
    }
}

#[test]
fn inbound_identity_headers_are_stripped_in_any_spelling() {
    let app = Application::plain();
    let settings = [
        application("open", &format!("{}/open/", app.url), "public"),
        application("a", &app.url, "headers"),
    ]
    .concat();
    let world = World::start(&format!(
        "{settings}headers.X-Staff-Id = '{{attribute.old_id}}'"
    ));
    let names = [
        "Tessera-Subject",
        "TESSERA_SUBJECT",
        "tessera.attribute.role",
        "Tessera-Attribute-Role",
        "x_staff-ID",
        "Remote_User",
    ];
    let forged = names.map(|name| format!("{name}: forged\r\n")).concat();
    let cookies = world.hand_off(&user("alice")).cookies;
    for path in ["/open/", "/a/"] {
        assert_eq!(
            status(&world.get(
                path,
                &format!("{forged}{cookies}Connection: tessera-subject\r\n")
            )),
            200
        );
        assert!(
            app.last().headers().values().all(|value| value != "forged"),
            "{:?}",
            app.last()
        );
        assert_eq!(header(&app.last(), "cookie"), "");
    }
    assert_eq!(header(&app.last(), "tessera-subject"), "alice");
}

#[test]
fn basic_carries_the_typed_password_under_each_applications_name() {
    let app = Application::start(|seen| match basic(seen).0.as_str() {
        "nobody" => answer(401, &[("www-authenticate", "Basic realm=x")], ""),
        _ => answer(200, &[], ""),
    });
    let [a, b, c] = ["a", "b", "c"].map(|name| application(name, &app.url, "basic"));
    let world = World::start(&format!(
        "{LOGIN}{a}{b}user = '{{attribute.old_id}}'\n{c}user = 'nobody'"
    ));
    let cookies = world.login().cookies;
    world.get(
        "/a/",
        &format!("{cookies}Authorization: Basic cm9vdDp4\r\n"),
    );
    assert_eq!(basic(&app.last()), ("alice".into(), PASSWORD.into()));
    world.get("/b/", &cookies);
    assert_eq!(basic(&app.last()), ("A17".into(), PASSWORD.into()));
    let refused = world.get("/c/", &cookies);
    assert!(status(&refused) == 403 && !refused.contains("www-authenticate"));
    assert_eq!(app.seen().len(), 3);
}

#[test]
fn an_application_admits_only_the_sources_it_names() {
    let app = Application::plain();
    let [staff, customers] =
        ["staff", "customers"].map(|name| application(name, &app.url, "headers"));
    let world = World::start(&format!(
        "{LOGIN}{staff}from = ['@login']\n{customers}from = ['bank']"
    ));
    let (typed, handed) = (
        world.login().cookies,
        world.hand_off(&user("alice")).cookies,
    );
    assert_eq!(status(&world.get("/staff/", &handed)), 403);
    assert_eq!(status(&world.get("/customers/", &typed)), 403);
    assert!(app.seen().is_empty());
    world.get("/staff/", &typed);
    assert_eq!(
        header(&app.last(), "tessera-account"),
        "https://gateway.example!alice"
    );
    assert!(
        world
            .get("/staff/", "Accept: text/html\r\n")
            .contains("/tessera/sign-in?return_to=%2Fstaff%2F")
    );
    assert!(
        world
            .get("/customers/", "Accept: text/html\r\n")
            .contains("/tessera/login?partner=bank&return_to=")
    );
}

#[test]
fn forward_auth_gives_the_same_decision_to_configured_proxies_only() {
    let settings = |proxy| {
        format!(
            "forward_auth_listen = '127.0.0.1:0'\ntrusted_proxies = ['{proxy}']\n[applications.a]\nurl = '/a/'\nidentity = 'headers'"
        )
    };
    let mut world = World::start(&settings("127.0.0.1"));
    let ask = |world: &World, path, headers: &str| {
        get(
            world
                .running
                .as_ref()
                .unwrap()
                .forward_auth_address()
                .unwrap(),
            path,
            headers,
        )
    };
    let cookies = world.hand_off(&user("alice")).cookies;
    let granted = ask(&world, "/a", &format!("{cookies}Cookie: own=1\r\n"));
    assert!(
        granted.contains("tessera-subject: alice\r\n")
            && granted.contains("tessera-cookie: own=1\r\n"),
        "{granted}"
    );

    let stranger = ask(&world, "/a", "X-Original-URI: /a/x?y=1\r\n");
    assert_eq!(status(&stranger), 401);
    assert!(stranger.contains(&world.at("/tessera/start?return_to=%2Fa%2Fx%3Fy%3D1")));
    assert_eq!(
        status(&ask(
            &world,
            "/a",
            &format!("{cookies}Tessera_Attribute_Role: admin\r\n")
        )),
        403
    );
    assert_eq!(
        status(&ask(
            &world,
            "/a",
            &format!("{cookies}X-Original-URI: /a/..;/b/\r\n")
        )),
        403
    );
    let own_socket = format!("Sec-WebSocket-Key: x\r\nOrigin: {}", world.url);
    for (lines, expected) in [
        ("Remote-User: root", 403),
        ("X-Original-URI: /a/\r\nX-Forwarded-Uri: /a/..;/b/", 403),
        ("X-Original-URI: /a/é/..;/..;/b/", 403),
        ("Sec-WebSocket-Key: x\r\nOrigin: https://other.example", 403),
        (own_socket.as_str(), 200),
    ] {
        let response = ask(&world, "/a", &format!("{cookies}{lines}\r\n"));
        assert_eq!(status(&response), expected, "{lines}");
    }
    assert_eq!(status(&ask(&world, "/b", &cookies)), 403);
    world.run(&settings("192.0.2.1"));
    assert_eq!(status(&ask(&world, "/a", &cookies)), 403);
}

#[test]
fn no_two_attributes_share_a_header() {
    let app = Application::plain();
    let world = World::start(&(LOGIN.to_owned() + &application("a", &app.url, "headers")));
    let expected = [
        ("имя", "-d0b8d0bcd18f"),
        ("код", "-d0bad0bed0b4"),
        ("-d0bad0bed0b4", "-2d643062616430626564306234"),
        ("old_id", "-6f6c645f6964"),
        ("old-id", "old-id"),
        ("Given.Name", "given-name"),
    ];
    let numbered = expected.iter().zip(0..);
    let attributes = numbered
        .clone()
        .map(|((name, _), n)| (name.to_string(), vec![format!("{n}")]));
    let users = tessera_gateway::Users::of(&world.config().unwrap());
    users.set("alice", PASSWORD, &attributes.collect()).unwrap();
    world.get("/a/", &world.login().cookies);
    for ((_, suffix), n) in numbered {
        let seen = app.last();
        let values = seen
            .headers()
            .get_all(format!("tessera-attribute-{suffix}"));
        assert_eq!(Vec::from_iter(values), [&format!("{n}")], "{suffix}");
    }
}
