use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt as _;
use std::os::unix::net::UnixStream;
use std::process::Command;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use tessera_browser::agent::Agent;
use tessera_keyring::Usage;
use tessera_keyring::testing::TestSite;
use tessera_tests::{Browser, Daemon, Run, wait_for_port, wait_until};

use super::{Sites, application};

fn serve(sites: &Sites, arguments: &[&str]) -> Command {
    let mut command = crate::tessera();
    command
        .current_dir(sites.bank.path())
        .args(["issuer", "serve", "--dir", "."])
        .args(arguments);
    command
}

fn on_socket(sites: &Sites) -> Daemon {
    let mut sidecar = serve(sites, &["--socket", "s"]).daemon();
    sidecar.wait_for("Listening on");
    sidecar
}

/// The status and the body, unless the connection is refused.
fn exchange(mut stream: impl Read + Write, path: &str, body: &Value) -> Option<(u16, Value)> {
    let (body, mut response) = (body.to_string(), String::new());
    let headers = format!(
        "Host: x\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: {}",
        body.len()
    );
    stream
        .write_all(format!("POST {path} HTTP/1.1\r\n{headers}\r\n\r\n{body}").as_bytes())
        .ok()?;
    _ = stream.read_to_string(&mut response);
    Some((
        response.get(9..12)?.parse().ok()?,
        serde_json::from_str(response.split_once("\r\n\r\n")?.1).ok()?,
    ))
}

fn hand_off() -> Value {
    let user = json!({ "id": "alice", "session": "s1", "signed_in_at": Timestamp::now(), "method": null, "attributes": { "name": "Zoë" } });
    json!({ "partner": "gateway", "user": user })
}

#[test]
fn a_portal_gets_a_hand_off_page_and_signs_out_over_a_private_socket() {
    let sites = Sites::new();
    drop(on_socket(&sites));
    let (_sidecar, path) = (on_socket(&sites), sites.bank.path().join("s"));
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    serve(&sites, &["--socket", "s"])
        .run()
        .exits(2)
        .says("another process");
    serve(&sites, &["--socket", "tessera.toml"])
        .run()
        .exits(2)
        .says("no socket");
    let call = |name: &str, body: &Value| {
        exchange(UnixStream::connect(&path).unwrap(), name, body).unwrap()
    };

    let mut asked = hand_off();
    let (_, answer) = call("/v1/hand-off", &asked);
    let page = answer["reply"]["body"].as_str().unwrap();
    let token = page
        .split("name=\"token\" value=\"")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    let verified = crate::tessera()
        .args(["token", "verify", "-", "--json", "--dir"])
        .arg(sites.site.path())
        .feed(token)
        .exits(0)
        .json();
    assert_eq!(
        (&verified["id"], &verified["attributes"]["name"][0]),
        (&answer["token_id"], &json!("Zoë"))
    );

    for (field, value, status, error) in [
        ("/partner", json!("nobody"), 422, "unknown_partner"),
        ("/user/attributes", json!({ "tax_id": "1" }), 422, "invalid"),
        ("/user/session", json!(""), 422, "invalid"),
        ("/user/signed_in_at", json!(17), 400, "malformed"),
    ] {
        let mut wrong = hand_off();
        *wrong.pointer_mut(field).unwrap() = value;
        let (seen, fault) = call("/v1/hand-off", &wrong);
        assert_eq!(
            (seen, fault["error"].as_str()),
            (status, Some(error)),
            "{fault}"
        );
    }

    let (_, answer) = call("/v1/sign-out", &json!({ "session": "s1", "then": "/bye" }));
    let page = answer["reply"]["body"].as_str().unwrap();
    assert!(page.contains("<iframe"), "{answer}");
    assert_eq!(call("/v1/hand-off", &asked).1["error"], "stale_sign_in");
    asked["user"]["session"] = json!("s2");
    assert_eq!(call("/v1/hand-off", &asked).0, 200);
    assert_eq!(
        call("/v1/sign-out-user", &json!({ "id": "alice" })).1["ended"],
        1
    );
}

#[test]
fn over_the_network_only_the_portals_pinned_certificate_is_admitted() {
    let (sites, portal) = (Sites::new(), TestSite::new("portal"));
    portal.pin(&sites.bank);
    let certificate = |site: &TestSite| {
        site.directory()
            .primary_key(Usage::Tls)
            .certificate()
            .clone()
    };
    for (name, site) in [("portal.crt", &portal), ("partner.crt", &sites.site)] {
        std::fs::write(sites.bank.path().join(name), certificate(site).to_pem()).unwrap();
    }
    let listen = |more: &[&str]| serve(&sites, &[&["--listen", "127.0.0.1:0"], more].concat());
    listen(&[]).run().exits(2).says("--client-cert");
    listen(&["--client-cert", "partner.crt", "--check"])
        .run()
        .exits(2)
        .says("partner's key");

    let mut sidecar = listen(&["--client-cert", "portal.crt"]).daemon();
    let address = sidecar.wait_for("Listening on https://");
    let call_with = |tls| {
        let connection =
            rustls::ClientConnection::new(tls, "localhost".try_into().unwrap()).unwrap();
        let stream = rustls::StreamOwned::new(connection, TcpStream::connect(&address).unwrap());
        exchange(stream, "/v1/hand-off", &hand_off()).map(|(status, _)| status)
    };
    let tls = |site: &TestSite| {
        backchannel::pinned::client(&site.directory(), "bank", Timestamp::now()).unwrap()
    };
    let stranger = TestSite::new("stranger");
    stranger.pin(&sites.bank);
    assert_eq!(
        [call_with(tls(&sites.site)), call_with(tls(&stranger))],
        [None, None]
    );

    // Its later connections resume the first one's session, and so show no certificate.
    let resuming = tls(&portal);
    assert_eq!(call_with(resuming.clone()), Some(200));
    sites
        .bank
        .edit(|editor| editor.revoke(certificate(&portal).fingerprint(), "test", "stolen"));
    wait_until("the portal is refused", || {
        (call_with(resuming.clone()) != Some(200)).then_some(())
    });
}

#[test]
fn a_browser_request_needs_its_headers_and_only_a_navigation_gets_a_token() {
    let sites = Sites::new();
    let (_sidecar, path) = (on_socket(&sites), sites.bank.path().join("s"));
    let call = |name: &str, body: &Value| {
        exchange(UnixStream::connect(&path).unwrap(), name, body).unwrap()
    };
    let user = hand_off()["user"].take();
    let mut asked = json!({ "method": "GET", "target": "/tessera/go/gateway", "user": user, "login_path": "/login" });
    let (status, fault) = call("/v1/browser-request", &asked);
    assert_eq!(status, 400);
    assert!(fault["detail"].as_str().unwrap().contains("`headers`"));
    for wrong in [json!(null), json!([["a", "b"]]), json!({ "a": 1 })] {
        asked["headers"] = wrong;
        assert_eq!(call("/v1/browser-request", &asked).0, 400);
    }

    let mut status_with = |headers| {
        asked["headers"] = headers;
        call("/v1/browser-request", &asked).1["reply"]["status"].take()
    };
    for background in [
        json!({ "Sec-Purpose": "prefetch" }),
        json!({ "sec-fetch-dest": "image" }),
        json!({ "Sec-fetch-dest": ["iframe"] }),
        json!({ "Sec-Fetch-Dest": "empty", "Sec-Fetch-Mode": "cors" }),
    ] {
        assert_eq!(status_with(background), 403);
    }
    assert_eq!(sites.issuer.user_of("gateway", "alice").unwrap(), None);
    assert_eq!(status_with(json!({ "Sec-Fetch-Dest": "document" })), 200);

    let id = sites.site.directory().id().to_owned();
    asked["user"]["signed_in_at"] = json!(Timestamp::now() - SignedDuration::from_mins(1));
    asked["target"] = format!("/tessera/sso?version=1&provider={id}&request=_1&force=true").into();
    assert_eq!(
        call("/v1/browser-request", &asked).1["reply"]["status"],
        303
    );
    let again = json!({ "partner": "gateway", "user": asked["user"] });
    assert_eq!(call("/v1/hand-off", &again).1["error"], "stale_sign_in");
}

/// The gateway, the sidecar and the portal, and the portal's origin.
fn with_java_portal(sites: &Sites) -> ([Daemon; 3], String) {
    sites.configure(&application("a", &super::broken_upstream(), "headers"));
    let (gateway, sidecar) = (sites.start(), on_socket(sites));
    let bank = sites.bank.directory().url().clone();
    let port = bank.url().port().unwrap();
    let source = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../services/sidecar/example/Portal.java"
    );
    let portal = Command::new("java")
        .args([source, "s", &port.to_string()])
        .current_dir(sites.bank.path())
        .daemon();
    wait_for_port(port);
    ([gateway, sidecar, portal], bank.origin())
}

#[test]
#[ignore = "needs Java and Chromium"]
fn chromium_opens_no_hand_off_through_the_sidecar_by_a_prefetch_an_image_or_a_frame() {
    let sites = Sites::new();
    let ((_servers, bank), browser) = (with_java_portal(&sites), Browser::start());
    browser.open(&format!("{bank}/login"));
    browser.script(
        r#"document.body.innerHTML = `<link rel="prefetch" href="/tessera/go/gateway?1">
            <img src="/tessera/go/gateway?2"><iframe src="/tessera/go/gateway?3"></iframe>
            <a href="/tessera/go/gateway">Go</a>`"#,
    );
    wait_until("all three are refused", || {
        let records = sites.issuer.store().audit_records(0, 99).unwrap();
        let refused = records.iter().filter(|it| it.event.contains("background"));
        (refused.count() == 3).then_some(())
    });
    assert_eq!(sites.issuer.user_of("gateway", "alice").unwrap(), None);
    browser.click("a");
    browser.wait_for_text("signed in as alice");
}

#[test]
#[ignore = "needs Java"]
fn the_java_portal_signs_on_reauthenticates_and_signs_out() {
    let sites = Sites::new();
    // Only the browser is left to carry the logout.
    let unset = "partners.gateway.backchannel_url";
    sites.bank.edit(|editor| editor.unset(unset));
    let (_servers, bank) = with_java_portal(&sites);

    let mut agent = Agent::new();
    for url in [
        format!("{bank}/tessera/go/gateway"),
        sites.at("/tessera/login?fresh=1"),
    ] {
        assert!(agent.get(&url).unwrap().body.contains("signed in as alice"));
        assert!(agent.trail().iter().any(|page| page.url.path() == "/login"));
    }
    agent.post(&format!("{bank}/logout"), &[]).unwrap();
    wait_until("the gateway's session ends", || {
        (agent.fetch(&sites.at("/")).unwrap().status == 401).then_some(())
    });
}
