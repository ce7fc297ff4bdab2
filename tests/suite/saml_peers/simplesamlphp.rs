//! SimpleSAMLphp, on PHP's own web server, as an identity provider.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use tessera_browser::agent::{Agent, Page};
use tessera_keyring::{KeySpec, testing};
use tessera_tests::{Daemon, Run, free_port, wait_for_port};

use super::sites::Site;

const ID: &str = "https://simplesamlphp.example";

struct SimpleSamlPhp {
    url: String,
    _php: Daemon,
    _folder: TempDir,
}

impl SimpleSamlPhp {
    /// It trusts the provider with that metadata, and demands its signature on every message.
    fn start(provider_metadata: &str, encrypt: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (path, port) = (folder.path(), free_port());
        let url = format!("http://idp.localhost:{port}");
        let config = json!({
            "baseurlpath": format!("{url}/"),
            "certdir": path, "tempdir": path, "metadatadir": path,
            "metadata.sources": [{"type": "flatfile"}, {"type": "xml", "file": path.join("sp.xml")}],
            "secretsalt": tessera_token::new_id(),
            "auth.adminpassword": tessera_token::new_id(),
            "admin.checkforupdates": false,
            "timezone": "UTC",
            "logging.handler": "errorlog",
            "showerrors": true,
            "enable.saml20-idp": true,
            "module.enable": {"exampleauth": true, "core": true, "saml": true},
            "session.cookie.secure": false,
            "session.phpsession.savepath": path,
            "trusted.url.domains": [],
        });
        let users = json!({"users": {
            "0": "exampleauth:UserPass",
            "alice:secret": {"uid": ["alice"], "name": ["Alice Ñ"]},
        }});
        let hosted = json!({ID: {
            "host": "__DEFAULT__", "auth": "users",
            "privatekey": "idp.key", "certificate": "idp.crt",
            "validate.authnrequest": true, "validate.logout": true, "sign.logout": true,
            "assertion.encryption": encrypt,
        }});
        let key = testing::key("simplesamlphp", KeySpec::Rsa2048);
        for (name, text) in [
            ("config.php", php("config", &config)),
            ("authsources.php", php("config", &users)),
            ("saml20-idp-hosted.php", php("metadata", &hosted)),
            ("sp.xml", provider_metadata.to_owned()),
            ("idp.key", key.to_pem(None).unwrap().to_string()),
            ("idp.crt", testing::certificate("idp", &key).to_pem()),
        ] {
            fs::write(path.join(name), text).unwrap();
        }
        let php = Command::new("php")
            .args([
                "-S",
                &format!("127.0.0.1:{port}"),
                "-t",
                "/usr/share/simplesamlphp/www",
            ])
            .env("SIMPLESAMLPHP_CONFIG_DIR", path)
            .daemon();
        wait_for_port(port);
        Self {
            url,
            _php: php,
            _folder: folder,
        }
    }

    fn at(&self, script: &str) -> String {
        format!("{}/saml2/idp/{script}", self.url)
    }
}

fn php(variable: &str, value: &Value) -> String {
    format!("<?php\n${variable} = json_decode(<<<'JSON'\n{value}\nJSON, true);\n")
}

fn connected(encrypt: bool) -> (SimpleSamlPhp, Site) {
    let provider = Site::provider("acme");
    let idp = SimpleSamlPhp::start(&provider.metadata(), encrypt);
    let metadata = Agent::new().get(&idp.at("metadata.php")).unwrap().body;
    provider.pin("idp", &metadata, &[]);
    (idp, provider)
}

#[track_caller]
fn sign_in(browser: &mut Agent, url: &str) -> Page {
    let login = browser.get(url).unwrap();
    assert!(login.url.path().contains("loginuserpass"), "{login:?}");
    let credentials = [("username", "alice"), ("password", "secret")];
    browser.submit(&login, &credentials).unwrap()
}

#[track_caller]
fn assert_greets(page: &Page, url: &str) {
    assert!(page.body.contains("Hello Alice Ñ"), "{page:?}");
    assert_eq!(page.url.as_str(), url);
}

#[test]
#[ignore = "needs SimpleSAMLphp"]
fn simplesamlphp_signs_on_requested_unsolicited_forced_and_passive() {
    let (idp, provider) = connected(true);
    let page_x = provider.at("/x?year=2050");
    assert_eq!(sign_in(&mut Agent::new(), &page_x).status, 403);
    provider.keys.set("partners.idp.allow", r#"["cbc"]"#);

    for binding in ["redirect", "post"] {
        provider.keys.set("partners.idp.sso_binding", binding);
        let mut browser = Agent::new();
        let passive = provider.at("/tessera/login?passive=1&return_to=/public");
        assert_eq!(
            browser.get(&passive).unwrap().url.query(),
            Some("passive=declined")
        );
        assert_greets(&sign_in(&mut browser, &page_x), &page_x);

        browser.get(&provider.at("/lock")).unwrap();
        assert_greets(&sign_in(&mut browser, &page_x), &page_x);
    }
    let unsolicited = idp.at("SSOService.php?spentityid=https://acme.example&RelayState=/x");
    assert_greets(
        &sign_in(&mut Agent::new(), &unsolicited),
        &provider.at("/x"),
    );
}

#[test]
#[ignore = "needs SimpleSAMLphp"]
fn simplesamlphp_takes_part_in_single_logout_from_either_side() {
    let (idp, provider) = connected(false);
    provider
        .keys
        .set("partners.idp.allow", r#"["unencrypted"]"#);
    let (mut browser, home) = (Agent::new(), provider.at("/"));
    assert_greets(&sign_in(&mut browser, &home), &home);
    let page = browser.post(&provider.at("/tessera/logout"), &[]).unwrap();
    assert!(page.body.contains("You are signed out of"), "{page:?}");

    // The login page comes again, so the identity provider's session has ended too.
    assert_greets(&sign_in(&mut browser, &home), &home);
    let done = format!("{}/logout.php", idp.url);
    let page = browser.get(&idp.at(&format!("SingleLogoutService.php?ReturnTo={done}")));
    assert_eq!(page.unwrap().url.as_str(), done);
    assert_eq!(browser.fetch(&home).unwrap().status, 401);
}
