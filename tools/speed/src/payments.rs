//! A provider's local check of a payment, beside one RSA-2048 verification.

use std::hint::black_box;

use aws_lc_rs::signature::{ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256};
use jiff::{SignedDuration, Timestamp};
use tessera_keyring::{KeySpec, PrivateKey};
use tessera_operator::Result;
use tessera_payword::circulator::{Policy, issue};
use tessera_payword::http::Offer;
use tessera_payword::memory::MemoryLedger;
use tessera_payword::message::Entry;
use tessera_payword::provider::{Need, Order, Rules, check};
use tessera_payword::{Commitment, Purchase, Seed, Spend, Spender, Terms, Vouched};

use super::Bench;

const ROWS: [&str; 2] = ["payment-check", "payment-check-gap-32"];
const BANK: &str = "https://bank.example";
const PROVIDER: &str = "https://reports.example";
const NOW: Timestamp = Timestamp::UNIX_EPOCH;

pub(super) fn rows(bench: &mut Bench<'_>) -> Result {
    if !bench.wants(&ROWS) {
        return Ok(());
    }

    let key = PrivateKey::generate(KeySpec::Rsa2048)?;
    let signature = key.sign(key.public_key().signature_algorithm(), &[7; 32])?;
    let verifier = ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, key.public_key().raw())?;
    let payments = [Payment::after(0, &key)?, Payment::after(32, &key)?];
    for ((name, target), payment) in ROWS.into_iter().zip([Some(0.05), None]).zip(payments) {
        bench.compare(
            name,
            target,
            || black_box(&payment).check(),
            || verifier.verify_sig(&[7; 32], &signature),
        )?;
    }
    Ok(())
}

struct Payment {
    header: String,
    target: &'static str,
    entry: Entry,
    rules: Rules,
}

impl Payment {
    /// One unit, after `gap` units that the provider has not seen.
    fn after(gap: u32, key: &PrivateKey) -> Result<Self> {
        let (currency, expires, seed) = ("USD".to_owned(), Timestamp::MAX, Seed::random());
        let offer = Offer {
            circulator: BANK.into(),
            url: BANK.into(),
            unit_price: 1,
            currency: currency.clone(),
            expires,
        };
        let terms = Terms::new(100, 1, &currency, expires);
        let commitment = Commitment::sign(BANK, BANK, terms, &seed, key)?;
        let client = Vouched::new("", "alice", key.public_key().clone(), expires)?;
        let chain = issue(
            &mut MemoryLedger::default(),
            &offer,
            100,
            (&client, &commitment, &seed.chain_key()),
            NOW,
        )??;

        let (mut spender, target) = (Spender::new(&commitment, seed), "/report?year=2026");
        let mut spend = || spender.spend(PROVIDER, 1, &Purchase::new("GET", PROVIDER, target, b""));
        (0..gap).try_for_each(|_| spend().map(drop))?;
        Ok(Self {
            header: spend()?.to_string(),
            target,
            entry: chain.entry(
                Policy {
                    gap,
                    strict: false,
                    freeze: true,
                },
                PROVIDER,
                "subject".into(),
            ),
            rules: Rules {
                currency,
                gap,
                exposure: 100,
                strict: false,
                retry_window: SignedDuration::ZERO,
            },
        })
    }

    /// All from the header's text and the request's line to the verdict.
    fn check(&self) -> Result {
        let spend: Spend = self.header.parse()?;
        let order = Order {
            spend: &spend,
            purchase: Purchase::new("GET", PROVIDER, self.target, b""),
            price: 1,
            now: NOW,
        };
        match check(&self.entry, &self.rules, &order)? {
            Need::Nothing => Ok(()),
            Need::Circulator => Err("the check was not local".into()),
        }
    }
}
