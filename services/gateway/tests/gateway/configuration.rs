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
