//! Changes of a partner's settings in the audit trail.

use jiff::Timestamp;
use serde_json::Value;
use tessera_store::Store;
use tessera_tests::Run;

use super::Desk;

impl Desk {
    fn as_user(&self, user: &str, line: &str) {
        self.certtool(&format!("{line} --dir bank"))
            .env_remove("SUDO_USER")
            .env("USER", user)
            .ok();
    }

    /// The records about `acme`, after a service has looked at the bank's directory.
    fn trail(&self) -> Vec<Value> {
        let directory = self.directory("bank");
        let store = Store::open(directory.store_url()).unwrap();
        tessera_audit::record_pins(&directory, &store, Timestamp::now()).unwrap();
        let records = store.audit_records(0, 1000).unwrap().into_iter();
        records
            .map(|record| serde_json::from_str::<Value>(&record.event).unwrap())
            .filter(|event| event["partner"] == "acme")
            .collect()
    }

    /// Each change of one setting: its kind, its value and who made it.
    fn history(&self, what: &str) -> Vec<String> {
        let events = self
            .trail()
            .into_iter()
            .filter(|event| event["what"] == what);
        events
            .map(|event| {
                ["kind", "value", "by"]
                    .map(|key| event[key].as_str().unwrap())
                    .join(" ")
            })
            .collect()
    }
}

#[test]
fn every_change_of_a_partners_settings_is_recorded_with_who_made_it() {
    let desk = Desk::with_partners();
    desk.trail();
    for (setting, value) in [
        ("subject", "internal"),
        ("issuer", "true"),
        ("lifetime", "5m"),
        ("skew", "9s"),
        ("max_token_age", "1h"),
        ("delegation.may_delegate", "true"),
        ("backchannel.requests_per_minute", "7"),
        ("backchannel_url", "https://other.example:8443"),
        ("slo_url", "https://other.example/slo"),
        ("saml.rename.email", "mail"),
        ("legacy.field", "ticket"),
    ] {
        desk.as_user("carol", &format!("set partners.acme.{setting} {value}"));
        assert_eq!(
            desk.history(setting).pop(),
            Some(format!("trust.added {value} carol"))
        );
    }
    desk.as_user(
        "carol",
        "set partners.acme.backchannel.proxy http://app:hunter2@proxy.example:3128",
    );
    assert_eq!(
        desk.history("backchannel.proxy"),
        ["trust.added http://app:***@proxy.example:3128/ carol"]
    );
}

#[test]
fn changes_made_while_there_is_no_store_reach_it_one_by_one() {
    let desk = Desk::with_partners();
    desk.as_user("carol", "set partners.acme.subject internal");
    desk.as_user("dave", "unset partners.acme.subject");
    assert!(!desk.path("bank/tessera.db").exists());
    for _ in 0..2 {
        assert_eq!(
            desk.history("subject"),
            ["trust.added internal carol", "trust.removed internal dave"]
        );
    }
}

#[test]
fn an_edit_by_hand_is_recorded_and_not_laid_on_the_next_operator() {
    let desk = Desk::with_partners();
    desk.trail();
    desk.replace(
        "bank",
        "issuer = false",
        "issuer = false\nskew = \"1h\"\nlifetime = \"1h\"",
    );
    desk.as_user("carol", "set partners.acme.skew 5s");
    assert_eq!(desk.history("lifetime"), ["trust.added 1h unknown"]);
    assert_eq!(
        desk.history("skew"),
        [
            "trust.added 1h unknown",
            "trust.removed 1h carol",
            "trust.added 5s carol"
        ]
    );
}

#[test]
fn an_old_snapshot_records_nothing_and_restored_settings_do() {
    let desk = Desk::with_partners();
    let (snapshot, backup) = (desk.directory("bank"), desk.read("bank/tessera.toml"));
    desk.trail();
    desk.as_user("carol", "set partners.acme.skew 5s");
    let store = Store::open(snapshot.store_url()).unwrap();
    tessera_audit::record_pins(&snapshot, &store, Timestamp::now()).unwrap();
    assert_eq!(desk.history("skew"), ["trust.added 5s carol"]);

    desk.write("bank/tessera.toml", backup);
    assert_eq!(
        desk.history("skew"),
        ["trust.added 5s carol", "trust.removed 5s unknown"]
    );
}
