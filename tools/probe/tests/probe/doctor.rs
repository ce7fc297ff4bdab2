//! The doctor finds each kind of trouble, and none where there is none.

use backchannel::Server;
use jiff::{SignedDuration, Timestamp};
use tessera_keyring::testing::{TestSite, new_key};
use tessera_keyring::{Allowance, Clock, PinOptions, Usage};
use tessera_probe::{Health, diagnose};
use tessera_store::Store;

use crate::http::{Answer, Listener};
use crate::partners;

fn trouble(bank: &TestSite, now: Timestamp) -> Vec<(&'static str, Health)> {
    let mut findings = diagnose(bank.path(), &[], now);
    findings.retain(|finding| finding.health != Health::Ok);
    assert!(findings.iter().all(|finding| finding.remedy.is_some()));
    let mut trouble: Vec<_> = findings
        .iter()
        .map(|finding| (finding.check, finding.health))
        .collect();
    trouble.dedup();
    trouble
}

#[test]
fn each_trouble_is_named() {
    let (web, channel, clock) = (
        Listener::new(),
        tessera_ports::listen().unwrap(),
        Clock::system(),
    );
    let (bank, acme) = partners(&web, "native");
    acme.set(
        "backchannel_url",
        &format!("https://{}", channel.local_addr().unwrap()),
    );
    bank.pin(&acme);
    let keyring = acme.keyring();
    web.serve(move |_| Answer::page(200, tessera_metadata::export(&keyring.current().profile())));
    let _server = Server::new(acme.keyring(), Store::in_memory().unwrap())
        .clock(clock.clone())
        .start(channel)
        .unwrap();
    let today = || trouble(&bank, Timestamp::now());
    assert_eq!(today(), []);

    let expiry = bank
        .directory()
        .primary_key(Usage::Signing)
        .certificate()
        .not_after();
    assert_eq!(
        trouble(&bank, expiry - SignedDuration::from_hours(48)),
        [("certificate", Health::Warning)]
    );
    assert_eq!(
        trouble(&bank, expiry + SignedDuration::from_hours(48)),
        [("certificate", Health::Failure)]
    );

    clock.advance(SignedDuration::from_secs(90));
    assert_eq!(today(), [("clock", Health::Failure)]);

    acme.edit(|editor| {
        editor.stage(Usage::Signing, &new_key("acme 2", Usage::Signing))?;
        editor.publish(Usage::Signing)?;
        editor.unpin("bank", None)
    });
    assert_eq!(
        today(),
        [("pins", Health::Warning), ("back channel", Health::Failure)]
    );

    bank.set("store", "sqlite:tessera.toml");
    bank.set("partners.acme.allow", r#"["sha1"]"#);
    bank.set("partners.acme.acs_url", &Listener::new().url());
    assert_eq!(
        today()[..3],
        [
            ("store", Health::Failure),
            ("allowances", Health::Warning),
            ("web site", Health::Failure)
        ]
    );

    std::fs::write(bank.path().join("tessera.toml"), "nonsense").unwrap();
    assert_eq!(today(), [("configuration", Health::Failure)]);
}

#[test]
fn pins_that_could_not_be_compared_are_not_passed_over() {
    let web = Listener::new();
    let (bank, _acme) = partners(&web, "native");
    web.serve(|_| Answer::page(404, "Not here"));
    assert_eq!(
        trouble(&bank, Timestamp::now()),
        [("pins", Health::Warning)]
    );
}

#[test]
fn a_weak_partner_that_lacks_a_key_of_its_own_is_named() {
    let (acme, bank) = (TestSite::new("acme"), TestSite::new("bank"));
    let web = Listener::new();
    let mut profile = bank.directory().profile();
    (profile.acs_url, profile.sso) = (Some(web.url().parse().unwrap()), None);
    web.serve(|_| Answer::page(404, "Not here"));
    let options = PinOptions::confirmed_by("test").issuer(true);
    acme.pin_profile("bank", &profile, options.allow([Allowance::Rsa1_5]));
    let found = trouble(&acme, Timestamp::now());
    assert!(
        found.contains(&("decryption key", Health::Failure)),
        "{found:?}"
    );
}

#[cfg(unix)]
#[test]
fn a_key_that_its_group_can_read_is_no_trouble() {
    use std::os::unix::fs::PermissionsExt;

    let bank = TestSite::new("bank");
    let key = &bank.directory().secret_files()[0];
    let with_mode = |mode| {
        std::fs::set_permissions(key, PermissionsExt::from_mode(mode)).unwrap();
        trouble(&bank, Timestamp::now())
    };
    assert_eq!(with_mode(0o440), []);
    assert_eq!(with_mode(0o444), [("configuration", Health::Failure)]);
}
