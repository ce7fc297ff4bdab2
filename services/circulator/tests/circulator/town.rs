//! A bank whose units are worth 5, and two providers. Nobody is visited unless a test says so.

use std::cell::Cell;
use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use backchannel::Running;
use jiff::{SignedDuration, Timestamp};
use tempfile::TempDir;
use tessera_circulator::{Circulator, ClientCertificate, Desk, Statement, Wallet};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Clock, Endpoint, PinOptions};
use tessera_store::Store;

use crate::shop::Shop;

pub(crate) struct Town {
    pub(crate) a: Shop,
    pub(crate) b: Shop,
    pub(crate) circulator: Circulator,
    pub(crate) answering: Option<Running>,
    pub(crate) url: String,
    pub(crate) clock: Clock,
    _wallets: Desk,
    pub(crate) bank: TestSite,
    wallets: TempDir,
}

pub(crate) fn listen() -> TcpListener {
    tessera_ports::listen().unwrap()
}

/// A trust directory, and the sockets behind its URL and its back-channel URL.
pub(crate) fn site(name: &str) -> (TestSite, TcpListener, TcpListener) {
    let (web, back) = (listen(), listen());
    let backchannel = Endpoint::parse(&format!("https://{}", back.local_addr().unwrap())).unwrap();
    let url = format!("http://{}", web.local_addr().unwrap());
    (
        TestSite::with(name, &url, |init| init.backchannel_url(backchannel)),
        web,
        back,
    )
}

impl Town {
    pub(crate) fn new() -> Self {
        Self::with(|| Store::in_memory().unwrap())
    }

    pub(crate) fn on_postgres() -> Self {
        let server = std::env::var("TESSERA_TEST_POSTGRES").expect("TESSERA_TEST_POSTGRES");
        Self::with(|| {
            let name = format!(
                "metering_{:016x}",
                u64::from_be_bytes(tessera_keyring::random())
            );
            let mut client = postgres::Client::connect(&server, postgres::NoTls).unwrap();
            client
                .batch_execute(&format!("CREATE DATABASE {name}"))
                .unwrap();
            Store::open(&format!("{}/{name}", server.rsplit_once('/').unwrap().0)).unwrap()
        })
    }

    /// With the ledger and both tills in `folder`, as `0.db`, `1.db` and `2.db`.
    pub(crate) fn in_files(folder: &Path) -> Self {
        let made = Cell::new(0);
        Self::with(|| {
            let file = folder.join(format!("{}.db", made.replace(made.get() + 1)));
            Store::open(&format!("sqlite:{}", file.display())).unwrap()
        })
    }

    fn with(store: impl Fn() -> Store) -> Self {
        let (clock, (bank, web, back)) = (Clock::fixed(Timestamp::now()), site("bank"));
        bank.set("metering", "{ unit_price = 5, credit_limit = 1000 }");
        let ledger = store().belonging_to(bank.directory().store_url());
        let [a, b] = ["a", "b"].map(|name| Shop::open(name, &bank, store(), &clock));
        let circulator = Circulator::new(bank.keyring(), ledger)
            .unwrap()
            .with_clock(clock.clone());
        Self {
            a,
            b,
            answering: Some(circulator.backchannel().start(back).unwrap()),
            url: bank.directory().url().to_string(),
            _wallets: circulator.serve_wallets(web).unwrap(),
            circulator,
            clock,
            bank,
            wallets: TempDir::new().unwrap(),
        }
    }

    pub(crate) fn folder(&self, name: &str) -> PathBuf {
        self.wallets.path().join(name)
    }

    pub(crate) fn empty_wallet(&self, name: &str) -> Wallet {
        Wallet::create(self.folder(name))
            .unwrap()
            .with_clock(self.clock.clone())
    }

    pub(crate) fn certify(&self, wallet: &Wallet, user: &str) -> ClientCertificate {
        let (bank, expires) = (
            self.bank.directory(),
            self.clock.now() + SignedDuration::from_hours(720),
        );
        ClientCertificate::issue(&bank, bank.id(), user, wallet.public_key(), expires).unwrap()
    }

    /// Pins `service` under the name `idp`, and lets it vouch.
    pub(crate) fn add_token_service(&self, service: &TestSite) {
        let options = PinOptions::confirmed_by("test");
        self.bank
            .pin_profile("idp", &service.directory().profile(), options);
        self.bank.set("metering.token_services", r#"["idp"]"#);
    }

    pub(crate) fn wallet(&self, user: &str, units: u32) -> Wallet {
        let wallet = self.empty_wallet(user);
        wallet
            .draw(&self.url, &self.certify(&wallet, user), units)
            .unwrap();
        wallet
    }

    pub(crate) fn copy_of(&self, user: &str) -> Wallet {
        let copy = self.empty_wallet("copy");
        fs::copy(
            self.folder(user).join("wallet.json"),
            self.folder("copy").join("wallet.json"),
        )
        .unwrap();
        copy
    }

    /// Visits both providers, and gives the statement, which must balance.
    pub(crate) fn collect(&self) -> Statement {
        for (provider, outcome) in self.circulator.collect() {
            outcome.expect(&provider);
        }
        let statement = self.circulator.statement(None, None).unwrap();
        assert_eq!(
            statement.client_total.charged,
            statement.provider_total.charged
        );
        statement
    }

    /// Each client's balance and then each provider's, as in `alice 25, a 25`.
    pub(crate) fn balances(&self) -> String {
        let statement = self.collect();
        let accounts = statement.clients.iter().chain(&statement.providers);
        accounts
            .map(|account| format!("{} {}", account.name, account.balance))
            .collect::<Vec<_>>()
            .join(", ")
    }
}
