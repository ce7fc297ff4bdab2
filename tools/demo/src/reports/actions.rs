//! What the exhibit's buttons do.

use std::error::Error;
use std::sync::PoisonError;
use std::{fs, io};

use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use tessera_circulator::{ClientCertificate, Request, Wallet, WalletError};

use super::{Market, PRICE};
use crate::Outcome;

const UNITS: u32 = 100;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Action {
    Report,
    Score,
    Lose,
    Twice,
    Visit,
    Draw,
}

impl Market {
    /// Carries out an action once for each showing of its form, which `once` names. A second click
    /// waits for the first, and so is shown the same news.
    pub(super) fn press(&self, action: Action, once: &str) -> Result<(), tessera_store::Error> {
        let mut news = self.news.lock().unwrap_or_else(PoisonError::into_inner);
        let (store, scope) = (self.circulator.store(), format!("demo form:{action:?}"));
        if store.use_once(&scope, once, tomorrow())? {
            *news = self.act(action).map_err(|error| explain(&*error));
        }
        Ok(())
    }

    fn act(&self, action: Action) -> Outcome<String> {
        let report = Request::get(&format!("{}/report", self.reports_url))?;
        let score = Request::get(&format!("{}/score", self.scores_url))?;
        match action {
            Action::Report => buy(&self.wallet, &report),
            Action::Score => buy(&self.wallet, &score),
            Action::Lose => self.lose_and_retry(&report),
            Action::Twice => self.spend_twice(&report, &score),
            Action::Visit => self.visit(),
            Action::Draw => self.draw(),
        }
    }

    fn lose_and_retry(&self, request: &Request) -> Outcome<String> {
        match self
            .wallet
            .buy_and_keep(request, PRICE, |_| Err(io::Error::other("lost on purpose")))
        {
            Ok(_) | Err(WalletError::Undelivered(_)) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(format!(
            "The first reply was thrown away, and the same token fetched it again. {}",
            buy(&self.wallet, request)?
        ))
    }

    fn spend_twice(&self, first: &Request, second: &Request) -> Outcome<String> {
        self.visit()?;
        let folder = tempfile::tempdir()?;
        let copy = Wallet::create(folder.path())?;
        fs::copy(
            self.wallet_folder.join("wallet.json"),
            folder.path().join("wallet.json"),
        )?;
        buy(&self.wallet, first)?;
        buy(&copy, second)?;
        Ok("Both providers took the same values, one from a copy of the wallet. Now send the circulator round.".into())
    }

    fn visit(&self) -> Outcome<String> {
        let spends: usize = self
            .circulator
            .collect()
            .into_iter()
            .map(|(_, spends)| spends)
            .sum::<Result<_, _>>()?;
        Ok(format!(
            "The circulator visited both providers. Spends collected: {spends}."
        ))
    }

    pub(super) fn draw(&self) -> Outcome<String> {
        let bank = self.circulator.keyring().current();
        let certificate = ClientCertificate::issue(
            &bank,
            bank.id(),
            "alice",
            self.wallet.public_key(),
            tomorrow(),
        )?;
        let chain = self.wallet.draw(bank.url().as_str(), &certificate, UNITS)?;
        Ok(format!(
            "The circulator issued a chain of {} units.",
            chain.terms.length
        ))
    }
}

fn buy(wallet: &Wallet, request: &Request) -> Outcome<String> {
    Ok(String::from_utf8(wallet.buy(request, PRICE)?.body)?)
}

fn explain(error: &(dyn Error + 'static)) -> String {
    match error.downcast_ref().map(WalletError::reason) {
        Some("frozen") => {
            "Nothing was paid: the bank has frozen Alice's chain. Draw a new chain to go on."
        }
        Some("no_chain" | "exhausted" | "expired") => {
            "Nothing was paid: no chain in the wallet covers the price. Draw a new chain to go on."
        }
        _ => {
            tracing::error!(%error, "a button of the demo failed");
            "That did not work. The terminal that runs the demo says why."
        }
    }
    .to_owned()
}

fn tomorrow() -> Timestamp {
    Timestamp::now()
        .saturating_add(SignedDuration::from_hours(24))
        .unwrap_or(Timestamp::MAX)
}
