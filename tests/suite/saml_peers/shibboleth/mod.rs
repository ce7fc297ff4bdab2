//! Shibboleth SP in Apache, as a provider.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt as _;
use std::process::Command;

use tempfile::TempDir;
use tessera_browser::agent::{Agent, Page};
use tessera_keyring::{Directory, KeySpec, testing};
use tessera_tests::{Daemon, Run, free_port, wait_for_port};

use super::sites::Site;

/// A throw-away provider that trusts one bank. Every page but `/public.html` needs a session, and
/// reads "Members only".
pub(crate) struct Shibboleth {
    pub(crate) url: String,
    _apache: Daemon,
    _shibd: Daemon,
    _folder: TempDir,
}

impl Shibboleth {
    pub(crate) fn start(bank: &Directory) -> Self {
        let folder = tempfile::tempdir().unwrap();
        // Started as root, Apache reads its pages as `nobody`.
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        fs::create_dir(folder.path().join("pages")).unwrap();
        let (port, shibd_port) = (free_port(), free_port());
        let fill = |template: &str| {
            template
                .replace("@FOLDER@", folder.path().to_str().unwrap())
                .replace("@PORT@", &port.to_string())
                .replace("@SHIBD_PORT@", &shibd_port.to_string())
                .replace("@BANK_ID@", bank.id())
        };
        let key = testing::key("shibboleth", KeySpec::Rsa2048);
        for (name, text) in [
            ("shibboleth2.xml", fill(include_str!("shibboleth2.xml"))),
            ("httpd.conf", fill(include_str!("httpd.conf"))),
            ("bank.xml", tessera_metadata::export(&bank.profile())),
            ("sp.key", key.to_pem(None).unwrap().to_string()),
            ("sp.crt", testing::certificate("shibboleth", &key).to_pem()),
            ("pages/index.html", "Members only".to_owned()),
            ("pages/x.html", "Members only".to_owned()),
            ("pages/public.html", "Public".to_owned()),
        ] {
            fs::write(folder.path().join(name), text).unwrap();
        }

        let shibd = Command::new("/usr/sbin/shibd")
            .args(["-F", "-f", "-c"])
            .arg(folder.path().join("shibboleth2.xml"))
            .env("SHIBSP_LOGGING", "/etc/shibboleth/console.logger")
            .daemon();
        wait_for_port(shibd_port);
        let apache = Command::new("/usr/sbin/apache2")
            .args(["-X", "-f"])
            .arg(folder.path().join("httpd.conf"))
            .daemon();
        wait_for_port(port);
        Self {
            url: format!("http://shibboleth.localhost:{port}"),
            _apache: apache,
            _shibd: shibd,
            _folder: folder,
        }
    }

    pub(crate) fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }

    pub(crate) fn metadata(&self) -> String {
        let page = Agent::new().get(&self.at("/Shibboleth.sso/Metadata"));
        page.unwrap().body
    }

    fn session(&self, browser: &mut Agent) -> Option<String> {
        let page = browser.get(&self.at("/Shibboleth.sso/Session")).unwrap();
        page.body
            .contains("Authentication Time")
            .then_some(page.body)
    }
}

fn connected() -> (Site, Shibboleth) {
    let bank = Site::bank();
    let provider = Shibboleth::start(&bank.keys.directory());
    bank.pin("shib", &provider.metadata(), &["name", "email"]);
    bank.keys.set(
        "partners.shib.saml.rename.email",
        "urn:oid:0.9.2342.19200300.100.1.3",
    );
    (bank, provider)
}

#[track_caller]
fn sign_in(browser: &mut Agent, url: &str) -> Page {
    let login = browser.get(url).unwrap();
    assert!(login.body.contains("Who are you?"), "{login:?}");
    let page = browser.submit(&login, &[("user", "alice")]).unwrap();
    assert_eq!(page.body, "Members only");
    page
}

#[test]
#[ignore = "needs Shibboleth SP"]
fn shibboleth_signs_on_requested_unsolicited_forced_and_passive() {
    let (bank, provider) = connected();
    let mut browser = Agent::new();
    let passive = provider.at("/Shibboleth.sso/Login?isPassive=true&target=/public.html");
    assert_eq!(browser.get(&passive).unwrap().body, "Public");
    assert_eq!(provider.session(&mut browser), None);

    let page_x = provider.at("/x.html?year=2050");
    assert_eq!(sign_in(&mut browser, &page_x).url.as_str(), page_x);
    let session = provider.session(&mut browser).unwrap();
    assert!(
        session.contains("alice@mail.example") && session.contains("alice Ñ"),
        "{session}"
    );

    sign_in(
        &mut browser,
        &provider.at("/Shibboleth.sso/Login?forceAuthn=true"),
    );

    for sign in ["assertion", "response", "both"] {
        bank.keys.set("partners.shib.saml.sign", sign);
        let link = bank.at("/tessera/go/shib?return_to=/x.html");
        assert_eq!(sign_in(&mut Agent::new(), &link).url.path(), "/x.html");
    }
}

#[test]
#[ignore = "needs Shibboleth SP"]
fn shibboleth_takes_part_in_single_logout_from_either_side() {
    let (bank, provider) = connected();
    for binding in ["redirect", "post"] {
        let endpoint = if binding == "post" {
            "POST"
        } else {
            "Redirect"
        };
        let slo = provider.at(&format!("/Shibboleth.sso/SLO/{endpoint}"));
        bank.keys.set("partners.shib.slo_url", &slo);
        bank.keys.set("partners.shib.slo_binding", binding);
        let mut browser = Agent::new();
        sign_in(&mut browser, &provider.url);
        let mut copy = browser.clone();
        let page = browser.post(&bank.at("/logout"), &[]).unwrap();
        assert!(page.body.contains("Welcome to the bank"), "{page:?}");
        assert_eq!(provider.session(&mut copy), None);

        sign_in(&mut browser, &provider.url);
        let page = browser.get(&provider.at("/Shibboleth.sso/Logout")).unwrap();
        assert!(
            page.body.contains("Logout completed successfully"),
            "{page:?}"
        );
        assert!(
            browser
                .get(&bank.url)
                .unwrap()
                .body
                .contains("Welcome to the bank")
        );
    }
}
