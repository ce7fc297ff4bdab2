//! One client with a chain of 100 units worth 5 each, three providers and a circulator.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jiff::{SignedDuration, Timestamp};
use tessera_keyring::{KeySpec, PrivateKey, testing};
use tessera_payword::circulator::{self, Chain, Ledger, Policy, Ruling, Standing};
use tessera_payword::http::Offer;
use tessera_payword::memory::{MemoryLedger, MemoryTill};
use tessera_payword::message::{Answer, Claim, Visit};
use tessera_payword::provider::{self, Decision, Heard, Order, Rules};
use tessera_payword::{Commitment, Label, Purchase, Seed, Spend, Spender, Terms, Vouched};

pub(crate) const IDS: [&str; 3] = [
    "https://a.example",
    "https://b.example",
    "https://c.example",
];
pub(crate) const A: usize = 0;
pub(crate) const B: usize = 1;
pub(crate) const C: usize = 2;

/// Where each field of a token starts.
pub(crate) const CHAIN: usize = 9;
pub(crate) const INDEX: usize = 25;
pub(crate) const UNITS: usize = 29;
pub(crate) const VALUE: usize = 33;
pub(crate) const HINT: usize = 65;
pub(crate) const RECEIPT: usize = 73;
pub(crate) const TAG: usize = 89;

pub(crate) struct Market {
    pub(crate) spender: Spender,
    pub(crate) tills: [MemoryTill; 3],
    pub(crate) ledger: MemoryLedger,
    pub(crate) rules: Rules,
    pub(crate) policy: Policy,
    pub(crate) now: Timestamp,
    pub(crate) circulator_is_up: bool,
    pub(crate) providers_are_up: bool,
    /// Those of the last request.
    pub(crate) connections: u32,
}

pub(crate) fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(1_800_000_000 + seconds).unwrap()
}

pub(crate) fn purchase() -> Purchase {
    Purchase::new("GET", "https://any.example", "/report", b"")
}

pub(crate) fn terms(length: u32) -> Terms {
    Terms::new(length, 5, "USD", at(3_600))
}

pub(crate) fn offer() -> Offer {
    Offer {
        circulator: "https://bank.example".into(),
        url: "https://bank.example/meter".into(),
        unit_price: 5,
        currency: "USD".into(),
        expires: at(3_600),
    }
}

pub(crate) fn alice() -> (PrivateKey, Vouched) {
    let key = testing::key("alice", KeySpec::Ed25519);
    let vouched = Vouched::new("", "alice", key.public_key().clone(), at(7_200)).unwrap();
    (key, vouched)
}

pub(crate) fn bytes_of(spend: &Spend) -> Vec<u8> {
    URL_SAFE_NO_PAD.decode(spend.to_string()).unwrap()
}

pub(crate) fn with(spend: &Spend, offset: usize, field: &[u8]) -> Spend {
    let mut bytes = bytes_of(spend);
    bytes[offset..offset + field.len()].copy_from_slice(field);
    URL_SAFE_NO_PAD.encode(bytes).parse().unwrap()
}

pub(crate) fn flipped(spend: &Spend, offset: usize) -> Spend {
    with(spend, offset, &[bytes_of(spend)[offset] ^ 1])
}

pub(crate) fn outcome(decision: &Decision) -> &str {
    match decision {
        Decision::Serve { .. } => "served",
        Decision::Repeat(..) => "repeated",
        Decision::Refuse(refusal, _) => refusal.reason(),
        Decision::Ask(_) => "unavailable",
    }
}

impl Market {
    pub(crate) fn new() -> Self {
        Self::of_length(100)
    }

    pub(crate) fn of_length(length: u32) -> Self {
        let ((key, client), offer, seed) = (alice(), offer(), Seed::random());
        let commitment =
            Commitment::sign(&offer.circulator, &offer.url, terms(length), &seed, &key).unwrap();
        let mut ledger = MemoryLedger::default();
        circulator::issue(
            &mut ledger,
            &offer,
            u64::MAX,
            (&client, &commitment, &seed.chain_key()),
            at(0),
        )
        .unwrap()
        .unwrap();
        Self {
            spender: Spender::new(&commitment, seed),
            tills: Default::default(),
            ledger,
            rules: Rules {
                currency: "USD".into(),
                gap: 0,
                exposure: 1_000,
                strict: false,
                retry_window: SignedDuration::from_secs(60),
            },
            policy: Policy {
                gap: 0,
                strict: false,
                freeze: true,
            },
            now: at(0),
            circulator_is_up: true,
            providers_are_up: true,
            connections: 0,
        }
    }

    pub(crate) fn spend(&mut self, provider: usize, price: u64) -> Spend {
        self.spender
            .spend(IDS[provider], price, &purchase())
            .unwrap()
    }

    /// Pays with the next units, and tells the outcome.
    pub(crate) fn buy(&mut self, provider: usize, price: u64) -> String {
        let spend = self.spend(provider, price);
        self.send(provider, &spend)
    }

    /// Sends a spend for what it is worth, and if it is accepted serves it.
    pub(crate) fn send(&mut self, provider: usize, spend: &Spend) -> String {
        let decision = self.decide(provider, spend, purchase(), 5 * u64::from(spend.units()));
        if let Decision::Serve { .. } = decision {
            provider::finish(&mut self.tills[provider], spend, true, Some("the report")).unwrap();
        }
        outcome(&decision).to_owned()
    }

    pub(crate) fn decide(
        &mut self,
        provider: usize,
        spend: &Spend,
        purchase: Purchase,
        price: u64,
    ) -> Decision {
        let order = Order {
            spend,
            purchase,
            price,
            now: self.now,
        };
        self.connections = 1;
        let decision = provider::decide(
            &mut self.tills[provider],
            &self.rules,
            &order,
            Heard::Nothing,
        )
        .unwrap();
        let Decision::Ask(_) = decision else {
            return decision;
        };
        let answer = self.circulator_is_up.then(|| self.ask(provider, spend));
        let heard = answer.as_ref().map_or(Heard::Silence, Heard::Answer);
        provider::decide(&mut self.tills[provider], &self.rules, &order, heard).unwrap()
    }

    pub(crate) fn ask(&mut self, provider: usize, spend: &Spend) -> Answer {
        for collected in [false, true] {
            self.connections += 1;
            match circulator::answer(
                &mut self.ledger,
                self.policy,
                IDS[provider],
                spend,
                collected,
                self.now,
            )
            .unwrap()
            {
                Ruling::Granted(chain) => {
                    return Answer(Ok(chain.entry(
                        self.policy,
                        IDS[provider],
                        "subject".into(),
                    )));
                }
                Ruling::Refused(refusal) => return Answer(Err(refusal)),
                Ruling::Collect(holder) if self.providers_are_up => {
                    let holder = IDS.iter().position(|id| Label::of(id) == holder).unwrap();
                    self.call(
                        holder,
                        &Visit {
                            only: Some(spend.chain()),
                            ..Visit::default()
                        },
                    );
                }
                Ruling::Collect(_) => {}
            }
        }
        panic!("the circulator collects twice");
    }

    /// Hands out the chain, collects, and acknowledges.
    pub(crate) fn visit(&mut self, provider: usize) {
        let entries = vec![
            self.chain()
                .entry(self.policy, IDS[provider], "subject".into()),
        ];
        let booked = self.call(
            provider,
            &Visit {
                entries,
                ..Visit::default()
            },
        );
        let booked = booked
            .iter()
            .map(|claim| (claim.spend.chain(), claim.spend.index()))
            .collect();
        assert!(
            self.call(
                provider,
                &Visit {
                    booked,
                    ..Visit::default()
                }
            )
            .is_empty()
        );
    }

    pub(crate) fn visit_all(&mut self) {
        for provider in [A, B, C] {
            self.visit(provider);
        }
    }

    pub(crate) fn call(&mut self, provider: usize, visit: &Visit) -> Vec<Claim> {
        let claims = provider::receive(&mut self.tills[provider], visit)
            .unwrap()
            .0;
        for claim in &claims {
            circulator::book(
                &mut self.ledger,
                self.policy,
                IDS[provider],
                claim,
                self.now,
            )
            .unwrap();
        }
        claims
    }

    /// A claim that the provider makes up or passes on.
    pub(crate) fn claim(&mut self, provider: usize, spend: &Spend) {
        let claim = Claim {
            spend: spend.clone(),
            served: true,
        };
        circulator::book(
            &mut self.ledger,
            self.policy,
            IDS[provider],
            &claim,
            self.now,
        )
        .unwrap();
    }

    pub(crate) fn chain(&mut self) -> Chain {
        self.ledger.chain(self.spender.chain()).unwrap().unwrap()
    }

    /// What each provider is due.
    pub(crate) fn due(&self) -> [u64; 3] {
        self.sums(Standing::Charged)
    }

    pub(crate) fn sums(&self, standing: Standing) -> [u64; 3] {
        IDS.map(|id| {
            let bookings = self
                .ledger
                .bookings()
                .filter(|booking| booking.provider == id && booking.standing == standing);
            bookings.map(|booking| booking.amount).sum()
        })
    }

    pub(crate) fn double_spends(&self) -> usize {
        self.ledger
            .bookings()
            .filter(|booking| booking.double)
            .count()
    }
}
