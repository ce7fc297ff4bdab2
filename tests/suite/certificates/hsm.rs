//! The shipped commands with keys in a PKCS#11 token.

use std::fs;
use std::process::Command;

use tessera_tests::{Run, free_port, wait_for_port};

use super::Desk;

#[test]
#[ignore = "needs softhsm2"]
fn both_sides_sign_decrypt_and_speak_tls_from_a_token() {
    let desk = Desk::new();
    fs::create_dir(desk.path("tokens")).unwrap();
    desk.write(
        "softhsm2.conf",
        format!("directories.tokendir = {}\n", desk.path("tokens").display()),
    );
    desk.write("pin", "1234\n");
    desk.chmod("pin", 0o440);
    let port = free_port();
    for (name, kind) in [("bank", "rsa2048"), ("acme", "p256")] {
        desk.command(
            Command::new("softhsm2-util"),
            &format!("--init-token --free --label {name} --pin 1234 --so-pin 5678"),
        )
        .ok();
        let hsm = format!(
            "--hsm-module /usr/lib/softhsm/libsofthsm2.so --hsm-token {name} --hsm-pin-file pin"
        );
        desk.ok(&format!("init --dir {name} --id {name} --url https://{name}.example --backchannel-url https://127.0.0.1:{port} --key-type {kind} {hsm}"));
    }
    desk.send_metadata("bank", "acme");
    desk.send_metadata("acme", "bank");
    assert_eq!(desk.hand_off()["accepted"], true);

    for change in ["set hsm.token lost", "set hsm.module lost.so", "unset hsm"] {
        desk.run(&format!("{change} --dir bank")).exits(2);
    }
    desk.chmod("pin", 0o444);
    desk.run("request --dir bank --use tls")
        .exits(2)
        .says("loose permissions");
    desk.chmod("pin", 0o440);

    let _server = desk
        .command(
            crate::tessera(),
            &format!("backchannel serve --dir acme --listen 127.0.0.1:{port}"),
        )
        .daemon();
    wait_for_port(port);
    desk.ok("rollover stage --dir bank --use signing");
    desk.ok("rollover publish --dir bank");
    assert_eq!(
        desk.json("rollover announce --dir bank --partner acme")["announcements"][0]["state"],
        "waiting"
    );
    for key in desk.json("status --dir bank")["keys"].as_array().unwrap() {
        assert_eq!(
            (&key["storage"], key["key_file"].is_null()),
            (&"hsm".into(), true)
        );
    }
    desk.run("pkcs12 export --dir bank --use tls --new-password-env PASSWORD --out tls.p12")
        .exits(2)
        .says("never exported");
}
