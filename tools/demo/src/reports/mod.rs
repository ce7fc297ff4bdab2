//! The pay-per-report exhibit: two providers with a price, a circulator, and a customer's wallet.

mod actions;
mod check;
mod page;

use std::any::Any;
use std::error::Error;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use actix_web::web;
use asp_receiver::metering::{Meter, Paid};
use tessera_circulator::{Circulator, Wallet};
use tessera_keyring::PinOptions;

use super::organisation::Organisation;
use super::stage::{Exhibit, Link, Stage};
use super::walk::Walk;
use super::website::{Website, see_other};
use crate::failure::Failure;

/// In cents, as are the settings.
const PRICE: u64 = 25;
const SETTINGS: &str = "{ unit_price = 5, credit_limit = 1000000 }";

struct Reports {
    url: String,
    _servers: Vec<Box<dyn Any>>,
}

/// Everything that the page shows or acts on. A browser has no wallet, so the demo holds one for it.
struct Market {
    circulator: Circulator,
    wallet: Wallet,
    wallet_folder: PathBuf,
    reports_url: String,
    scores_url: String,
    bank_url: String,
    /// What the last action came to. Each action holds this while it runs.
    news: Mutex<Result<String, String>>,
}

pub(super) fn start(stage: &Stage) -> Result<Box<dyn Exhibit>, Failure> {
    let (bank, bank_ports) = Organisation::open(
        &stage.root,
        "circulator",
        "Example Bank's circulator",
        "127.0.0.1",
    )?;
    let (reports, reports_ports) =
        Organisation::open(&stage.root, "reports", "Example Reports", "localhost")?;
    let (scores, scores_ports) =
        Organisation::open(&stage.root, "scores", "Example Scores", "localhost")?;

    let mut servers: Vec<Box<dyn Any>> = Vec::new();
    let open = || -> Result<_, Box<dyn Error>> {
        let mut meter = |name, provider: &Organisation, visits| -> Result<Meter, Box<dyn Error>> {
            introduce(&bank, name, provider)?;
            let meter = Meter::new(provider.keyring.clone(), provider.store.clone())?;
            servers.push(Box::new(meter.backchannel().start(visits)?));
            Ok(meter)
        };
        let meters = (
            meter("reports", &reports, reports_ports.backchannel)?,
            meter("scores", &scores, scores_ports.backchannel)?,
        );
        let circulator = Circulator::new(bank.keyring.clone(), bank.store.clone())?;
        servers.push(Box::new(
            circulator.backchannel().start(bank_ports.backchannel)?,
        ));
        servers.push(Box::new(circulator.serve_wallets(bank_ports.web)?));

        let wallet_folder = stage.root.join("wallet");
        let market = Market {
            circulator,
            wallet: Wallet::create(&wallet_folder)?,
            wallet_folder,
            reports_url: reports.url(),
            scores_url: scores.url(),
            bank_url: stage.bank.url(),
            news: Mutex::new(Ok(String::new())),
        };
        if market.wallet.balance()?.chains.is_empty() {
            market.draw()?;
        }
        Ok((meters, Arc::new(market)))
    };
    let ((reports_meter, scores_meter), market) = open().map_err(Failure::usage)?;

    servers.push(Box::new(Website::start(
        reports_ports.web,
        stage,
        move |config| {
            config.service(
                web::resource("/report")
                    .wrap(reports_meter.price(PRICE))
                    .get(report),
            );
            page::routes(config, &market);
        },
    )?));
    let front_page = reports.url();
    servers.push(Box::new(Website::start(
        scores_ports.web,
        stage,
        move |config| {
            let front_page = front_page.clone();
            config.route(
                "/",
                web::get().to(move || std::future::ready(see_other(&front_page))),
            );
            config.service(
                web::resource("/score")
                    .wrap(scores_meter.price(PRICE))
                    .get(score),
            );
        },
    )?));
    Ok(Box::new(Reports {
        url: reports.url(),
        _servers: servers,
    }))
}

fn introduce(
    bank: &Organisation,
    name: &str,
    provider: &Organisation,
) -> Result<(), tessera_keyring::Error> {
    let options = PinOptions::confirmed_by("the demo");
    if !bank.knows(name) {
        bank.edit(|editor| {
            editor.pin(name, &provider.keyring.current().profile(), &options)?;
            editor.set(
                &format!("partners.{name}.backchannel.operations"),
                r#"["metering.ask"]"#,
            )?;
            editor.set("metering", SETTINGS)
        })?;
    }
    if !provider.knows("bank") {
        provider.edit(|editor| {
            editor.pin("bank", &bank.keyring.current().profile(), &options)?;
            editor.set(
                "partners.bank.backchannel.operations",
                r#"["metering.visit"]"#,
            )
        })?;
    }
    Ok(())
}

async fn report(paid: Paid) -> String {
    format!(
        "Market report for customer {:.8}: bonds are dull, and that is their charm.",
        paid.subject()
    )
}

async fn score(paid: Paid) -> String {
    format!("Credit score of customer {:.8}: 742.", paid.subject())
}

impl Exhibit for Reports {
    fn link(&self) -> Link {
        Link {
            title: "Pay per report",
            summary: "One small token identifies you and pays. Watch your balance, lose a reply, and try to spend twice.",
            url: self.url.clone(),
        }
    }

    fn check(&self, _: &Stage, walk: &mut Walk) {
        check::run(&self.url, walk);
    }
}
