//! `tessera share serve`, `link` and `get`.

use tessera_tests::{Run as _, wait_until};

use super::parties::{Parties, at};

#[test]
fn a_grant_for_a_subtree_opens_that_subtree_until_it_is_revoked() {
    let parties = Parties::new();
    let (mut server, url) = parties.serve_statements();
    let proof = at(
        &parties.bank,
        &[
            "share",
            "link",
            &format!("{url}statements/alice"),
            "--to",
            "acme",
            "--for",
            "1h",
            "--bare",
        ],
    )
    .ok();
    let get = |site, path: &str| {
        at(
            site,
            &["share", "get", &format!("{url}{path}"), "--proof", "-"],
        )
        .feed(&proof)
    };

    assert_eq!(
        get(&parties.acme, "statements/alice/may.txt")
            .exits(0)
            .stdout,
        "Alice's May statement"
    );
    assert!(server.wait_for("proof accepted").contains("-> acme (key "));
    let listing = get(&parties.acme, "statements/alice/").exits(0).stdout;
    assert!(
        listing.contains("/statements/alice/%3Cb%3Etax%20%26%20more.txt")
            && !listing.contains("<b>"),
        "{listing}"
    );
    get(&parties.acme, "statements/alice/june.txt")
        .exits(1)
        .says("404");
    for outside in [
        "statements/alice2/may.txt",
        "statements/",
        "statements/alice/../alice2/may.txt",
    ] {
        get(&parties.acme, outside)
            .exits(1)
            .says("no grant in force");
    }
    get(&parties.acme, "statements/alice/..%2Falice2%2Fmay.txt")
        .exits(1)
        .says("404");
    get(&parties.printer, "statements/alice/may.txt")
        .exits(1)
        .says("no grant in force");
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("../alice2", parties.path("files/statements/alice/door"))
            .unwrap();
        get(&parties.acme, "statements/alice/door/may.txt")
            .exits(1)
            .says("404");
    }

    at(&parties.bank, &["grant", "revoke", "-"])
        .feed(&proof)
        .exits(0);
    wait_until("the server obeys", || {
        get(&parties.acme, "statements/alice/may.txt")
            .stderr
            .contains("403: revoked")
            .then_some(())
    });
    assert_eq!(
        at(
            &parties.bank,
            &["share", "get", &format!("{url}statements/alice2/may.txt")]
        )
        .ok(),
        "Someone else's statement"
    );
    let log = server.output();
    assert!(
        log.contains("proof denied") && !log.contains("alice"),
        "{log}"
    );
}

#[test]
fn the_server_refuses_to_serve_its_own_keys() {
    let parties = Parties::new();
    let mut serve = at(
        &parties.bank,
        &["share", "serve", "--listen", "127.0.0.1:0", "--root"],
    );
    serve
        .arg(parties.bank.path())
        .run()
        .exits(2)
        .says("overlaps the trust directory");
}

#[test]
fn grants_and_files_are_in_the_audit_trail_and_none_is_given_without_it() {
    let parties = Parties::new();
    let (_server, url) = parties.serve_statements();
    let page = format!("{url}statements/alice/may.txt");
    let link = || {
        at(
            &parties.bank,
            &[
                "share", "link", &page, "--to", "acme", "--for", "1h", "--bare",
            ],
        )
        .run()
    };
    let (revoked, kept) = (link().exits(0).stdout, link().exits(0).stdout);
    let get = || at(&parties.acme, &["share", "get", &page, "--proof", "-"]).feed(&kept);
    get().exits(0);
    at(&parties.bank, &["grant", "revoke", "-"])
        .feed(&revoked)
        .exits(0);
    wait_until("the revoked link is refused", || {
        let mut get = at(&parties.acme, &["share", "get", &page, "--proof", "-"]);
        get.feed(&revoked).stdout.is_empty().then_some(())
    });
    let records = tessera_store::Store::open(parties.bank.directory().store_url())
        .unwrap()
        .audit_records(0, 100)
        .unwrap();
    for words in [
        r#""partner":"acme","action":"issue""#,
        r#""action":"revoke""#,
        r#""outcome":"revoked""#,
        r#""path":"/statements/alice/may.txt""#,
    ] {
        assert!(
            records.iter().any(|record| record.event.contains(words)),
            "{words} in {records:?}"
        );
    }

    rusqlite::Connection::open(parties.bank.path().join("tessera.db"))
        .unwrap()
        .execute("DROP TABLE tessera_audit", [])
        .unwrap();
    assert_eq!(get().exits(1).says("503").stdout, "");
    assert_eq!(link().exits(2).says("audit trail").stdout, "");
}
