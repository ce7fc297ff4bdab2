use std::process::Command;
use std::time::Duration;

use serde_json::json;
use tessera_keyring::testing::TestSite;
use tessera_tests::{Run, free_port, wait_until};

use super::site::{backchannel, hand_off, offer, pair, serve};
use super::upstream::Upstream;

const NOTE: &str = "<Note>hello</Note>";

#[test]
fn ping_says_which_side_refused_and_a_running_server_obeys_an_unpinning() {
    let (bank, planner) = pair();
    backchannel(&planner, "ping --to bank")
        .run()
        .exits(2)
        .says("backchannel_url");
    backchannel(&planner, "ping --to bnak")
        .run()
        .exits(2)
        .says("bank");
    let (_server, url) = serve(&bank);
    let ping = |site, more| backchannel(site, &format!("ping --url {url} {more}")).run();
    let pong = ping(&planner, "--to bank --json").exits(0).json();
    assert_eq!(
        pong["certificate"],
        json!(
            bank.directory()
                .tls_server_key()
                .certificate()
                .fingerprint()
        )
    );
    ping(&bank, "--to planner")
        .exits(1)
        .says("we refused the server of `planner`")
        .says("certtool pin");

    bank.edit(|editor| editor.unpin("planner", None));
    let refusal = wait_until("the pin is gone", || {
        Some(ping(&planner, "--to bank --json")).filter(|it| it.status != Some(0))
    });
    assert_eq!(refusal.exits(1).json()["reason"], "they_refused");
}

#[test]
fn call_prints_the_reply_or_the_fault_with_its_remedy() {
    let ((bank, planner), upstream) = (pair(), Upstream::start(Duration::ZERO));
    offer(&bank, "planner", "hand-off", &upstream);
    hand_off(&bank);
    let (mut server, url) = serve(&bank);
    planner.set("partners.bank.backchannel_url", &url);
    let call = |words: &str, body: &[u8]| {
        backchannel(&planner, &format!("call ask - --to bank {words}")).feed(body)
    };

    let answer = "<Answer><whom>alice</whom></Answer>";
    assert_eq!(
        call("--subject s1", NOTE.as_bytes()).exits(0).stdout.trim(),
        answer
    );
    assert!(server.wait_for("served").contains(r#"token_id="t1""#));
    let notepad: Vec<_> = format!("\u{feff}{NOTE}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(
        call("--subject s1 --id a --json", &notepad).json(),
        json!({"ok": true, "id": "a", "body": answer})
    );

    call("--subject s2", NOTE.as_bytes())
        .exits(1)
        .says("no_session")
        .says("must sign on");
    let fault = call("--subject s1 --field whom,secret --json", NOTE.as_bytes())
        .exits(1)
        .json();
    assert_eq!(
        (&fault["reason"], &fault["transient"]),
        (&json!("field_not_released"), &json!(false))
    );
    call("--subject s1", b"<Other/>")
        .exits(1)
        .says("invalid_body");
    call("--subject s1", b"\n<Note>").exits(2).says("line 2");

    let strict = planner.path().join("strict.xsd");
    std::fs::write(
        &strict,
        include_str!("note.xsd").replace("xs:string", "xs:int"),
    )
    .unwrap();
    call(
        &format!("--subject s1 --schema {}", strict.display()),
        NOTE.as_bytes(),
    )
    .exits(2)
    .says("element `Note`");
    call(
        &format!("--subject s1 --reply-schema {}", strict.display()),
        NOTE.as_bytes(),
    )
    .exits(1)
    .says("element `whom`");

    let flawed = include_str!("note.xsd").replace("xs:string", "xs:strnig");
    std::fs::write(&strict, flawed).unwrap();
    call(
        &format!("--subject s1 --schema {}", strict.display()),
        NOTE.as_bytes(),
    )
    .exits(2)
    .says("strict.xsd: line 2")
    .says("no type is named `xs:strnig`");
}

#[test]
fn an_operator_lists_retries_and_discards_what_is_stuck() {
    let ((bank, planner), upstream) = (pair(), Upstream::start(Duration::ZERO));
    let (_server, url) = serve(&planner);
    bank.set("partners.planner.backchannel_url", &url);
    for id in ["keep", "drop"] {
        let queue = format!("call tell - --to planner --subject s1 --queue --id {id}");
        assert_eq!(
            backchannel(&bank, &queue).feed(NOTE).exits(0).stdout.trim(),
            id
        );
    }
    let _courier = backchannel(&bank, "outbox deliver").daemon();
    let list = || backchannel(&bank, "outbox list").ok();
    wait_until("both are stuck", || {
        (list().matches("STUCK").count() == 2).then_some(())
    });
    assert!(list().contains("not_granted"));
    let first = backchannel(&bank, "outbox list --limit 1 --json")
        .run()
        .json();
    assert_eq!(
        (&first["messages"][0]["id"], &first["more"]),
        (&json!("keep"), &json!(true))
    );

    assert_eq!(
        backchannel(&bank, "outbox discard drop --to planner").ok(),
        "1 message discarded\n"
    );
    backchannel(&bank, "outbox retry drop")
        .run()
        .exits(1)
        .says("no message `drop`");
    backchannel(&bank, "outbox list --to palnner")
        .run()
        .exits(2)
        .says("planner");
    offer(&planner, "bank", "subject", &upstream);
    wait_until("the outbox is empty", || {
        backchannel(&bank, "outbox retry --all").ok();
        list().is_empty().then_some(())
    });
    assert_eq!(
        upstream
            .deliveries()
            .iter()
            .map(|it| &it.key)
            .collect::<Vec<_>>(),
        ["id:https://bank.example/keep"]
    );
}

#[cfg(unix)]
#[test]
fn a_server_that_is_told_to_stop_answers_what_it_has_begun() {
    let ((bank, planner), upstream) = (pair(), Upstream::start(Duration::from_secs(1)));
    offer(&planner, "bank", "subject", &upstream);
    let (server, url) = serve(&planner);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the push has arrived", || upstream.deliveries().pop());
            Command::new("sh")
                .args(["-c", &format!("kill {}", server.id())])
                .ok();
        });
        backchannel(
            &bank,
            &format!("call tell - --to planner --subject s1 --url {url}"),
        )
        .feed(NOTE)
        .exits(0);
    });
    wait_until("it has stopped", || {
        std::net::TcpStream::connect(url.strip_prefix("https://").unwrap()).err()
    });
}

#[test]
fn serve_names_what_keeps_it_from_starting() {
    let (bank, _) = pair();
    backchannel(&bank, "serve --listen 8443")
        .run()
        .exits(2)
        .says("HOST:PORT");
    let table =
        r#"{ kind = "push", request_schema = "lost.xsd", upstream = "http://127.0.0.1:1" }"#;
    bank.set("backchannel.operations.tell", table);
    backchannel(&bank, "serve --listen 127.0.0.1:0")
        .run()
        .exits(2)
        .says("operation `tell`")
        .says("lost.xsd");
}

#[test]
fn a_subcontractor_pulls_under_a_grant_from_the_command_line() {
    let ((bank, planner), upstream) = (pair(), Upstream::start(Duration::ZERO));
    let analyst = TestSite::new("analyst");
    planner.pin(&analyst);
    analyst.pin(&bank);
    offer(&bank, "planner", "hand-off", &upstream);
    hand_off(&bank);
    let address = format!("127.0.0.1:{}", free_port());
    bank.set(
        "backchannel.subcontractor_url",
        &format!("https://{address}"),
    );
    bank.set("partners.planner.delegation.may_delegate", "true");
    let mut server = backchannel(
        &bank,
        &format!("serve --listen 127.0.0.1:0 --listen-subcontractors {address}"),
    )
    .daemon();
    server.wait_for("Listening on");

    let grant = analyst.path().join("alice.grant");
    let issue = "grant issue --to analyst --quoting s1 --of bank --for 10m --dir".split(' ');
    let issued = crate::tessera()
        .args(issue)
        .arg(planner.path())
        .args(["--tag", "(pull ask (* set whom))"])
        .ok();
    std::fs::write(&grant, issued).unwrap();
    let call = |more: &str| {
        let words = format!("call ask - --to bank --url https://{address} --subject s1 {more}");
        backchannel(&analyst, &words).feed(NOTE)
    };
    let pulled = call(&format!("--grant {}", grant.display())).exits(0);
    assert_eq!(pulled.stdout.trim(), "<Answer><whom>alice</whom></Answer>");
    assert_eq!(server.wait_for("served").matches(" -> ").count(), 3);
    call("").exits(1).says("proof_required");
}
