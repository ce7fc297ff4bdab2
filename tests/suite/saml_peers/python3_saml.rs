//! python3-saml as a provider. It has no server, so the test carries its messages.

use std::process::Command;

use serde_json::{Value, json};
use tessera_browser::agent::Agent;
use tessera_keyring::{KeySpec, testing};
use tessera_tests::Run;

use super::sites::Site;

const SCRIPT: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/suite/saml_peers/python3_saml.py"
);

struct Provider {
    bank: Site,
    key: String,
    certificate: String,
}

impl Provider {
    fn connected() -> Self {
        let key = testing::key("python3-saml", KeySpec::Rsa2048);
        let provider = Self {
            bank: Site::bank(),
            key: key.to_pem(None).unwrap().to_string(),
            certificate: testing::certificate("acme", &key).to_pem(),
        };
        let metadata = provider.step(json!({"do": "metadata"}));
        provider
            .bank
            .pin("acme", metadata.as_str().unwrap(), &["name"]);
        provider.bank.keys.set("partners.acme.name", "acme");
        provider
            .bank
            .keys
            .set("partners.acme.saml.require_signed_requests", "true");
        provider
    }

    #[track_caller]
    fn step(&self, mut step: Value) -> Value {
        step["bank"] = self.bank.metadata().into();
        step["key"] = self.key.as_str().into();
        step["certificate"] = self.certificate.as_str().into();
        let python = std::env::var_os("TESSERA_PYTHON").expect("TESSERA_PYTHON is set");
        Command::new(python)
            .arg(SCRIPT)
            .feed(step.to_string())
            .exits(0)
            .json()
    }

    fn sign_on(&self, browser: &mut Agent) -> Value {
        let request = self.step(json!({"do": "login"}));
        let login = browser.get(request["url"].as_str().unwrap()).unwrap();
        assert!(login.body.contains("Who are you?"), "{login:?}");
        browser.stop_at_forms(true);
        let form = browser
            .submit(&login, &[("user", "alice")])
            .unwrap()
            .form()
            .unwrap();
        assert_eq!(form.field("RelayState"), Some("https://acme.example/x"));
        let user = self.step(json!({
            "do": "acs",
            "url": form.action,
            "form": {"SAMLResponse": form.field("SAMLResponse")},
            "request": request["id"],
        }));
        assert_eq!(user["name"], json!(["alice Ñ"]));
        user
    }

    /// Takes the message with which the browser left loopback.
    fn single_logout(&self, browser: &Agent) -> Value {
        let onward = browser
            .trail()
            .last()
            .and_then(|page| page.link("Continue"));
        self.step(json!({"do": "sls", "url": onward.unwrap()}))
    }
}

#[test]
#[ignore = "needs python3-saml"]
fn python3_saml_requests_a_sign_on_and_takes_part_in_single_logout_from_either_side() {
    let (provider, mut browser) = (Provider::connected(), Agent::new());
    let user = provider.sign_on(&mut browser);
    let request = provider.step(json!({"do": "logout", "user": user}));
    browser.get(request.as_str().unwrap()).unwrap_err();
    assert_eq!(provider.single_logout(&browser), Value::Null);

    provider.sign_on(&mut browser);
    // The agent stays on loopback, so the frame fails and the customer chooses to visit.
    let report = browser.post(&provider.bank.at("/logout"), &[]).unwrap();
    let visit = report.link("Sign out at acme");
    let visit = visit.unwrap_or_else(|| panic!("{report:?}"));
    browser.get(visit.as_str()).unwrap_err();
    let answer = provider.single_logout(&browser);
    let page = browser.get(answer.as_str().unwrap()).unwrap();
    assert!(page.body.contains("Welcome to the bank"), "{page:?}");
}
