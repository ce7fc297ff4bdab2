//! curl and `openssl s_server` as partners, with certificates that OpenSSL made.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Certificate, PinOptions, Profile};
use tessera_tests::{Run, free_port, wait_for_port};

use super::site::{backchannel, hand_off, offer, serve};
use super::upstream::Upstream;

/// None has a subjectAltName.
const KINDS: [&str; 5] = ["rsa-ca", "p256-ca", "rsa-v1", "p256-v1", "issued"];

/// Besides [`KINDS`], `sibling` has the subject and the CA of `issued`.
fn certificates() -> TempDir {
    let folder = TempDir::new().unwrap();
    let openssl = |words: String| run_in(folder.path(), "openssl", &words).ok();
    let (rsa, p256) = ("rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-256");
    for (name, key) in [("rsa-ca", rsa), ("p256-ca", p256)] {
        openssl(format!(
            "req -x509 -newkey {key} -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem"
        ));
        assert!(openssl(format!("x509 -in {name}.pem -text")).contains("CA:TRUE"));
    }
    // OpenSSL 3.2 and later write version 1 only when told to; earlier ones, with no extensions.
    let v1 = if run_in(folder.path(), "openssl", "req -help")
        .run()
        .stderr
        .contains("-x509v1")
    {
        "-x509v1"
    } else {
        "-x509"
    };
    fs::write(
        folder.path().join("bare.cnf"),
        "[req]\ndistinguished_name = dn\n[dn]\n",
    )
    .unwrap();
    for (name, key) in [("rsa-v1", rsa), ("p256-v1", p256)] {
        openssl(format!(
            "req {v1} -config bare.cnf -newkey {key} -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem"
        ));
        assert!(openssl(format!("x509 -in {name}.pem -text")).contains("Version: 1"));
    }
    for name in ["issued", "sibling"] {
        openssl(format!(
            "req -x509 -CA rsa-ca.pem -CAkey rsa-ca.key -newkey {p256} -nodes -subj /CN=planner -keyout {name}.key -out {name}.pem"
        ));
    }
    folder
}

fn run_in(folder: &Path, program: &str, words: &str) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).args(words.split_whitespace());
    command
}

fn pin(site: &TestSite, name: &str, folder: &Path, kind: &str) {
    let certificate = Certificate::read(folder.join(format!("{kind}.pem"))).unwrap();
    let profile = Profile::of_certificate(format!("https://{name}.example"), &certificate);
    site.pin_profile(name, &profile, PinOptions::confirmed_by("test"));
}

fn bank_with_certificate_in(folder: &Path) -> TestSite {
    let bank = TestSite::new("bank");
    fs::write(
        folder.join("bank.pem"),
        bank.directory().tls_server_key().certificate().to_pem(),
    )
    .unwrap();
    bank
}

#[test]
#[ignore = "needs curl, openssl and xmllint"]
fn curl_is_served_with_each_kind_of_pinned_certificate_and_with_no_other() {
    let (certificates, upstream) = (certificates(), Upstream::start(Duration::ZERO));
    let folder = certificates.path();
    let bank = bank_with_certificate_in(folder);
    for kind in KINDS {
        pin(
            &bank,
            if kind == "issued" { "planner" } else { kind },
            folder,
            kind,
        );
    }
    offer(&bank, "planner", "hand-off", &upstream);
    hand_off(&bank);
    let (_server, url) = serve(&bank);
    let curl = |kind: &str, words: String| {
        run_in(
            folder,
            "curl",
            &format!(
                "-sS --noproxy * --cacert bank.pem --cert {kind}.pem --key {kind}.key {words}"
            ),
        )
    };
    fs::write(folder.join("envelope.xsd"), tessera_schemas::ENVELOPE).unwrap();
    let valid = |xml: String| {
        run_in(folder, "xmllint", "--noout --schema envelope.xsd -")
            .feed(&xml)
            .exits(0);
        xml
    };

    for version in ["--tlsv1.2 --tls-max 1.2", "--tlsv1.3"] {
        for kind in KINDS {
            assert!(
                valid(curl(kind, format!("--fail {version} {url}/v1/ping")).ok())
                    .starts_with("<Pong")
            );
        }
        assert!(
            curl("sibling", format!("{version} {url}/v1/ping"))
                .run()
                .stdout
                .is_empty()
        );
        let anonymous = run_in(
            folder,
            "curl",
            &format!("-sS --noproxy * --cacert bank.pem {version} {url}/v1/ping"),
        )
        .run();
        assert!(anonymous.status != Some(0) && anonymous.stdout.is_empty());
    }

    let request = r#"<?xml version="1.0" encoding="UTF-8"?>
        <Request version="1" id="c1" time="2030-01-01T00:00:00Z" operation="ask">
          <User subject="s1"/> <Body> <Note>hello</Note> </Body>
        </Request>"#;
    let post = |body: String| {
        valid(
            curl("issued", format!("--data-binary @- {url}/v1/messages"))
                .feed(body)
                .exits(0)
                .stdout,
        )
    };
    assert!(
        post(valid(request.into())).contains("<Body><Answer><whom>alice</whom></Answer></Body>")
    );
    assert!(post(request.replace("s1", "s2")).contains(r#"code="no_session""#));
    assert!(post(" ".repeat(9 << 20)).contains(r#"code="too_large""#));
}

fn s_server(folder: &Path, kind: &str, more: &str) -> (Command, u16) {
    let port = free_port();
    let words = format!(
        "s_server -accept 127.0.0.1:{port} -cert {kind}.pem -key {kind}.key -Verify 1 -verify_return_error {more}"
    );
    (run_in(folder, "openssl", &words), port)
}

#[test]
#[ignore = "needs openssl"]
fn s_server_is_called_with_each_kind_of_pinned_certificate_and_with_no_other() {
    let certificates = certificates();
    let folder = certificates.path();
    let bank = bank_with_certificate_in(folder);
    let ping = |kind: &str, name: &str, more: String| {
        let (mut server, port) = s_server(folder, kind, &format!("-www {more}"));
        let _server = server.daemon();
        wait_for_port(port);
        backchannel(
            &bank,
            &format!("ping --to {name} --url https://127.0.0.1:{port}"),
        )
        .run()
    };
    for kind in KINDS {
        pin(&bank, kind, folder, kind);
    }
    for version in ["-tls1_2", "-tls1_3"] {
        for kind in KINDS {
            ping(kind, kind, format!("{version} -CAfile bank.pem")).exits(0);
        }
        let sibling = Certificate::read(folder.join("sibling.pem"))
            .unwrap()
            .fingerprint();
        ping("sibling", "issued", format!("{version} -CAfile bank.pem"))
            .exits(1)
            .says("we refused")
            .says(&sibling.to_string());
        ping("issued", "issued", format!("{version} -CAfile rsa-ca.pem"))
            .exits(1)
            .says("`issued` refused us");
    }
}

#[test]
#[ignore = "needs openssl"]
fn s_server_receives_a_request_and_its_reply_is_read() {
    let certificates = certificates();
    let folder = certificates.path();
    let bank = bank_with_certificate_in(folder);
    pin(&bank, "planner", folder, "rsa-v1");
    let (mut server, port) = s_server(folder, "rsa-v1", "-CAfile bank.pem -quiet");
    let received = folder.join("received");
    let mut server = server
        .stdin(Stdio::piped())
        .stdout(fs::File::create(&received).unwrap())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut typed = server.stdin.take().unwrap();

    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        wait_for_port(port);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                tessera_tests::wait_until("the request has arrived", || fs::read_to_string(&received).unwrap().find("</Request>"));
                let reply = r#"<Reply version="1" id="m1" time="2030-01-01T00:00:00Z"><Body><Note>hi</Note></Body></Reply>"#;
                typed.write_all(format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{reply}", reply.len()).as_bytes()).unwrap();
            });
            backchannel(
                &bank,
                &format!("call ask - --to planner --id m1 --url https://127.0.0.1:{port}"),
            )
            .feed("<Note/>")
        })
    }));
    server.kill().and_then(|()| server.wait()).unwrap();
    assert_eq!(outcome.unwrap().exits(0).stdout.trim(), "<Note>hi</Note>");
    assert!(
        fs::read_to_string(received)
            .unwrap()
            .starts_with("POST /v1/messages HTTP/1.1")
    );
}
