//! Partners that are unpinned or replaced, and keys that are revoked.

use jiff::SignedDuration;
use tessera_circulator::{Circulator, ClientCertificate, Error, Side, Status, Wallet, WalletError};
use tessera_keyring::testing::{TestSite, new_key};
use tessera_keyring::{PinOptions, Usage};
use tessera_store::Store;
use tessera_threshold::testing::TestQuorum;

use crate::town::Town;

on_both!(
    a_bank_given_anothers_name_collects_none_of_its_sales,
    a_token_service_given_anothers_name_gets_none_of_its_accounts,
    revoking_a_token_services_key_freezes_its_chains_and_no_others,
);

/// A wallet, in the folder `folder`, with a chain for the user whom `service` calls `alice`.
fn vouched_by(town: &Town, service: &TestSite, folder: &str) -> Result<Wallet, WalletError> {
    let wallet = town.empty_wallet(folder);
    let certificate = ClientCertificate::issue(
        &service.directory(),
        town.bank.directory().id(),
        "alice",
        wallet.public_key(),
        town.clock.now() + SignedDuration::from_hours(1),
    );
    wallet.draw(&town.url, &certificate.unwrap(), 20)?;
    Ok(wallet)
}

fn subject(town: &Town, wallet: &Wallet) -> Vec<u8> {
    town.a.sell(wallet, "/quote").unwrap().body
}

fn a_token_service_given_anothers_name_gets_none_of_its_accounts(town: Town) {
    let (old, new) = (TestSite::new("old"), TestSite::new("new"));
    town.add_token_service(&old);
    let first = vouched_by(&town, &old, "first").unwrap();
    let first_subject = subject(&town, &first);
    town.collect();
    town.circulator
        .settle(Side::Client, "idp/alice", 105, "paid ahead")
        .unwrap();

    town.bank.edit(|editor| editor.unpin("idp", None));
    town.add_token_service(&new);
    let second = vouched_by(&town, &new, "second").unwrap();
    assert_ne!(subject(&town, &second), first_subject);
    assert_eq!(town.balances(), "idp/alice -100, idp~2/alice 5, a 10");
    assert_eq!(town.a.outcome(&first, "/quote"), "frozen");

    town.bank.pin(&old);
    town.bank.set("metering.token_services", r#"["old"]"#);
    let renamed = vouched_by(&town, &old, "third").unwrap();
    assert_eq!(subject(&town, &renamed), first_subject);
}

#[test]
fn the_right_to_vouch_does_not_pass_with_a_name() {
    let (town, new) = (Town::new(), TestSite::new("new"));
    town.add_token_service(&TestSite::new("old"));
    town.bank.edit(|editor| editor.unpin("idp", None));
    let options = PinOptions::confirmed_by("test");
    town.bank
        .pin_profile("idp", &new.directory().profile(), options);
    let refusal = vouched_by(&town, &new, "alice").unwrap_err();
    assert_eq!(refusal.reason(), "unknown_issuer");
}

#[test]
fn a_ledger_with_no_signers_or_prefixes_on_record_keeps_its_accounts_with_their_service() {
    let folder = tempfile::tempdir().unwrap();
    let (town, path) = (Town::in_files(folder.path()), folder.path().join("0.db"));
    let (old, new) = (TestSite::new("old"), TestSite::new("new"));
    town.add_token_service(&old);
    let first = vouched_by(&town, &old, "first").unwrap();
    let forget = "DELETE FROM tessera_account_prefixes; UPDATE tessera_commitments SET signer = ''";
    let database = rusqlite::Connection::open(path).unwrap();
    database.execute_batch(forget).unwrap();
    subject(&town, &first);

    town.bank.edit(|editor| editor.unpin("idp", None));
    town.add_token_service(&new);
    subject(&town, &vouched_by(&town, &new, "second").unwrap());
    assert_eq!(town.balances(), "idp/alice 5, idp~2/alice 5, a 10");
}

fn revoking_a_token_services_key_freezes_its_chains_and_no_others(town: Town) {
    let service = TestSite::new("idp");
    town.add_token_service(&service);
    let (stolen, own) = (
        vouched_by(&town, &service, "thief").unwrap(),
        town.wallet("bob", 20),
    );
    town.collect();
    assert_eq!(town.a.outcome(&stolen, "/quote"), "paid");

    let directory = service.directory();
    let signer = directory.primary_key(Usage::Signing).certificate();
    town.bank
        .edit(|editor| editor.revoke(signer.fingerprint(), "test", "stolen"));
    assert_eq!(town.b.outcome(&stolen, "/quote"), "frozen");
    town.collect();
    assert_eq!(
        [&stolen, &own].map(|wallet| town.a.outcome(wallet, "/quote")),
        ["frozen", "paid"]
    );
    let chain = stolen.balance().unwrap().chains[0].chain;
    assert!(matches!(
        town.circulator.set_status(chain, Status::Open),
        Err(Error::Withdrawn(_))
    ));
}

#[test]
fn a_token_services_rollover_freezes_nothing() {
    let (town, service) = (Town::new(), TestSite::new("idp"));
    town.add_token_service(&service);
    let wallet = vouched_by(&town, &service, "alice").unwrap();
    service.edit(|editor| {
        editor.stage(Usage::Signing, &new_key("next", Usage::Signing))?;
        editor.publish(Usage::Signing)?;
        editor.retire(Usage::Signing)
    });
    town.add_token_service(&service);
    town.collect();
    assert_eq!(town.a.outcome(&wallet, "/quote"), "paid");
}

#[test]
fn a_quorum_that_leaves_the_policy_has_its_chains_frozen() {
    let (town, quorum, name) = (Town::new(), TestQuorum::new("retail"), "alice@A1|asmith@A2");
    quorum.enlist(&town.bank);
    town.circulator.store().link(None, name, "alice").unwrap();
    let wallet = town.empty_wallet("alice");
    wallet
        .draw_by_quorum(&town.url, &quorum.sign_in(name, town.clock.now()), 20)
        .unwrap();
    assert_eq!(town.a.outcome(&wallet, "/quote"), "paid");
    town.bank.set("policy.any_of", "[]");
    town.collect();
    assert_eq!(town.a.outcome(&wallet, "/quote"), "frozen");
}

#[test]
fn a_provider_given_anothers_name_is_due_none_of_its_money() {
    let town = Town::new();
    town.a.sell(&town.wallet("alice", 20), "/report").unwrap();
    town.collect();
    town.bank.edit(|editor| {
        editor.unpin("a", None)?;
        editor.unpin("b", None)
    });
    let (profile, options) = (
        town.b.site.directory().profile(),
        PinOptions::confirmed_by("test"),
    );
    town.bank.pin_profile("a", &profile, options);
    town.bank
        .set("partners.a.backchannel.operations", r#"["metering.ask"]"#);
    assert_eq!(town.balances(), "alice 25, https://a.example 25");
    assert!(matches!(
        town.circulator.settle(Side::Provider, "a", 25, "wire"),
        Err(Error::UnknownAccount { .. })
    ));
}

fn a_bank_given_anothers_name_collects_none_of_its_sales(town: Town) {
    town.a.sell(&town.wallet("alice", 20), "/report").unwrap();
    let (shop, newcomer) = (&town.a.site, TestSite::new("newcomer"));
    let let_visit = |name: &str, bank: &TestSite| {
        let options = PinOptions::confirmed_by("test");
        shop.pin_profile(name, &bank.directory().profile(), options);
        let granted = format!("partners.{name}.backchannel.operations");
        shop.set(&granted, r#"["metering.visit"]"#);
    };
    shop.edit(|editor| editor.unpin("bank", None));
    let_visit("bank", &newcomer);
    newcomer.pin(shop);
    newcomer.set("partners.a.backchannel.operations", r#"["metering.ask"]"#);
    let circulator = Circulator::new(newcomer.keyring(), Store::in_memory().unwrap()).unwrap();
    let collected = circulator.collect();
    assert!(matches!(collected[..], [(_, Ok(0))]), "{collected:?}");

    let_visit("former", &town.bank);
    assert_eq!(town.balances(), "alice 25, a 25");
}
