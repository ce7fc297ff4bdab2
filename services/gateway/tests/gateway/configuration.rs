use std::fs;

use crate::world::{LOGIN, World, application};

#[test]
fn a_wrong_configuration_is_refused_with_its_line_and_remedy() {
    let world = World::stopped();
    let app = |identity| application("a", "http://127.0.0.1:1", identity);
    let sql = "sql = { database = 'postgres://x/y', add = 'UPDATE t SET a = :password WHERE b = :user', remove = 'DELETE FROM t WHERE b = :user' }";
    for (settings, line, words) in [
        (
            app("headers") + "timout = '1s'",
            8,
            "unknown field `timout`",
        ),
        (app("header"), 7, "expected one of"),
        (app("headers") + "timeout = '0s'", 8, "longer than zero"),
        (app("headers") + "from = ['bnak']", 8, "bank"),
        (app("headers") + "user = '{name}'", 8, "{attribute.NAME}"),
        (
            app("headers") + "headers.Content_Length = '{subject}'",
            8,
            "choose another name",
        ),
        (app("public") + "from = ['bank']", 7, "`from` needs"),
        (app("basic"), 7, "add a [login] section"),
        (app("basic") + sql, 7, "from = ["),
        (
            LOGIN.to_owned() + &app("basic") + "from = ['bank']",
            10,
            "bring no password",
        ),
        (
            LOGIN.to_owned() + &app("form") + "form.page = '/login'",
            10,
            "starting with /a/",
        ),
        (
            app("headers").replace("127.0.0.1:1", "app.example"),
            6,
            "allow_plain_http",
        ),
        (app("headers") + "partner = 'bank'", 6, "https upstream"),
        (
            app("headers").replace("/a/", "/tessera/a"),
            5,
            "gateway's own",
        ),
        (
            app("headers").replace("/a/", "http://127.0.0.1:1/"),
            5,
            "cookies ignore ports",
        ),
        (
            app("headers") + &app("public").replace(".a]", ".b]").replace("/a/", "/"),
            9,
            "overlaps a",
        ),
        (
            "trusted_proxies = ['nginx']\n".to_owned() + &app("headers"),
            4,
            "10.0.0.0/24",
        ),
        (
            "forward_auth_listen = '127.0.0.1:0'\n".to_owned() + &app("headers"),
            4,
            "trusted_proxies",
        ),
        ("[login]\n".to_owned() + &app("headers"), 4, "users = "),
        (
            "[login.ldap]\nurl = 'ldap://localhost'\nbase = ''\nfilter = '(a=b'\n".to_owned()
                + &app("headers"),
            7,
            "LDAP filter",
        ),
    ] {
        let error = world.configure(&settings).unwrap_err().to_string();
        assert!(
            error.contains(&format!("gateway.toml, line {line}: ")) && error.contains(words),
            "{settings}\n{error}"
        );
    }
    assert!(
        !world.site.path().join("tessera.db").exists(),
        "checking opens no store"
    );
}

#[test]
fn listeners_that_would_expose_users_or_miss_logouts_are_refused() {
    let world = World::stopped();
    world
        .configure(&application("a", "http://127.0.0.1:1", "headers"))
        .unwrap();
    let path = world.site.path().join("gateway.toml");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, text.replace("127.0.0.1:0", "0.0.0.0:0")).unwrap();
    assert!(
        world
            .config()
            .unwrap_err()
            .to_string()
            .contains("plain HTTP to the network")
    );
    fs::write(&path, format!("\u{feff}{}", text.replace('\n', "\r\n"))).unwrap();
    world.config().unwrap();
    world.site.set("backchannel_url", "https://127.0.0.1:1");
    assert!(
        world
            .config()
            .unwrap_err()
            .to_string()
            .contains("set backchannel_listen")
    );
}

#[test]
fn a_plain_password_in_the_user_file_is_refused_and_not_quoted() {
    let world = World::stopped();
    fs::write(
        world.site.path().join("users.toml"),
        "[users.alice]\npassword = 'hunter2'",
    )
    .unwrap();
    let settings = LOGIN.to_owned() + &application("a", "http://127.0.0.1:1", "headers");
    let error = world.configure(&settings).unwrap_err().to_string();
    assert!(
        error.contains("users.toml, line 2") && !error.contains("hunter2"),
        "{error}"
    );
}

#[test]
fn no_application_may_contain_the_upstream_of_one_that_admits_fewer() {
    let world = World::stopped();
    let admin = application("m", "http://127.0.0.1:1/site/admin/", "headers") + "from = ['bank']\n";
    for (upstream, identity, is_refused) in [
        ("http://127.0.0.1:1", "public", true),
        ("http://127.0.0.1:1/site/admin", "public", true),
        ("http://localhost:1/site/", "public", true),
        ("http://[::1]:1/%53ite/", "public", true),
        ("http://127.0.0.1:1/site/", "headers", true),
        ("http://127.0.0.1:1/site/admin/", "headers", false),
        ("http://127.0.0.1:1/site/admin/static/", "public", false),
        ("http://127.0.0.1:1/site/ad", "public", false),
        ("http://127.0.0.1:2/", "public", false),
    ] {
        for name in ["a", "z"] {
            let outcome = world.configure(&(application(name, upstream, identity) + &admin));
            let error = outcome.err().map(|it| it.to_string());
            let says = error
                .as_ref()
                .map(|it| it.contains("line 6: this contains the upstream of m"));
            assert_eq!(says, is_refused.then_some(true), "{upstream}: {error:?}");
        }
    }
}

#[test]
fn from_names_only_partners_that_may_sign_users_in() {
    let world = World::stopped();
    world.site.set("partners.bank.issuer", "false");
    let settings = application("a", "http://127.0.0.1:1", "headers") + "from = ['bank']";
    let error = world.configure(&settings).unwrap_err().to_string();
    assert!(
        error.contains("line 8: bank may not sign users in"),
        "{error}"
    );
}

fn with_table(database: &str) -> String {
    let statements = "add = 'SELECT :user, :password', remove = 'SELECT :user'";
    application("a", "http://127.0.0.1:1", "basic")
        + &format!("from = ['bank']\nsql = {{ {database}, {statements} }}")
}

#[test]
#[cfg(unix)]
fn a_secret_that_anyone_can_read_is_refused_and_one_that_a_group_can_is_not() {
    use std::os::unix::fs::PermissionsExt as _;

    let world = World::stopped();
    world.site.set("url", &world.url.replace("http", "https"));
    let (certificate, key) = crate::tls::identity("server");
    let both = certificate.to_pem() + key.to_pem(None).unwrap().as_str();
    let app = application("a", "http://127.0.0.1:1", "headers");
    let ldap = "[login.ldap]\nurl = 'ldap://localhost'\nbase = ''\nbind_dn = 'a'\npassword_file = 'secret'\n";
    for (file, text, settings) in [
        ("users.toml", "", format!("{LOGIN}{app}")),
        ("secret", "hunter2", format!("{ldap}{app}")),
        (
            "tls.pem",
            &both,
            format!("tls = {{ certificate = 'tls.pem', key = 'tls.pem' }}\n{app}"),
        ),
        (
            "url",
            "postgres://localhost/t",
            with_table("database_file = 'url'"),
        ),
        (
            "db.pem",
            &both,
            with_table(
                "database = 'postgres://localhost/t?sslcert=db.pem&sslkey=db.pem&sslrootcert=db.pem'",
            ),
        ),
        (
            "gateway.toml",
            "",
            with_table("database = 'postgres://u:hunter2@localhost/t'"),
        ),
    ] {
        let path = world.site.path().join(file);
        let set_mode = |mode| fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        fs::write(&path, text).unwrap();
        set_mode(0o644);
        let error = world.configure(&settings).unwrap_err().to_string();
        assert!(
            error.contains(file) && error.contains("chmod") && !error.contains("hunter2"),
            "{error}"
        );
        set_mode(0o440);
        world.config().unwrap();
    }
}

#[test]
fn a_file_in_a_database_url_is_sought_beside_the_configuration() {
    let world = World::stopped();
    let settings = with_table("database = 'postgres://localhost/t?sslrootcert=ca.pem'");
    let error = world.configure(&settings).unwrap_err().to_string();
    let path = world.site.path().join("ca.pem");
    assert!(error.contains(path.to_str().unwrap()), "{error}");
    fs::write(path, crate::tls::identity("ca").0.to_pem()).unwrap();
    world.config().unwrap();
}

#[test]
fn virtual_hosts_may_share_an_upstream_if_each_is_told_its_own_name() {
    let (world, app) = (World::stopped(), crate::application::Application::plain());
    world.site.set("url", &world.url.replace("http", "https"));
    let host = |name: &str, identity, preserve| {
        let url = format!("'https://{name}.example/'");
        application(name, &app.url, identity).replace(&format!("'/{name}/'"), &url)
            + &format!("preserve_host = {preserve}\n")
    };
    for (www, intranet) in [(true, true), (true, false), (false, true)] {
        let settings = host("www", "public", www) + &host("intranet", "headers", intranet);
        assert_eq!(world.configure(&settings).is_ok(), www && intranet);
    }
}

#[test]
#[cfg(unix)]
fn files_that_anyone_can_replace_are_refused_and_an_edit_keeps_the_groups_right_to_read() {
    use std::os::unix::fs::PermissionsExt as _;

    let (world, app) = (World::stopped(), crate::application::Application::plain());
    let path = |name: &str| world.site.path().join(name);
    let set_mode = |name, mode| fs::set_permissions(path(name), fs::Permissions::from_mode(mode));
    fs::create_dir(path("people")).unwrap();
    let settings =
        LOGIN.replace("users.", "people/users.") + &application("a", &app.url, "headers");
    let users = tessera_gateway::Users::of(&world.configure(&settings).unwrap());
    // The first round comes before there is a user file.
    for _ in 0..2 {
        for (name, loose, tight) in [("gateway.toml", 0o666, 0o644), ("people", 0o777, 0o755)] {
            set_mode(name, loose).unwrap();
            let error = world.config().unwrap_err().to_string();
            assert!(error.contains(name) && error.contains("chmod"), "{error}");
            set_mode(name, tight).unwrap();
        }
        users.set("alice", "secret", &Default::default()).unwrap();
    }
    let mode = || {
        fs::metadata(path("people/users.toml"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777
    };
    assert_eq!(mode(), 0o600);
    set_mode("people/users.toml", 0o640).unwrap();
    users.remove("alice").unwrap();
    assert_eq!(mode(), 0o640);
}
