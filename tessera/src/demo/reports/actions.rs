//! What the exhibit's buttons do.

use std::error::Error;
use std::{fs, io};

use jiff::{SignedDuration, Timestamp};
use tessera_circulator::{ClientCertificate, Request, Wallet, WalletError};

use super::{Market, PRICE};

const UNITS: u32 = 100;

type Told = Result<String, Box<dyn Error>>;

impl Market {
    /// Carries out an action, and tells what came of it.
    pub(super) fn act(&self, action: &str) -> Told {
        let report = Request::get(&format!("{}/report", self.reports_url))?;
        let score = Request::get(&format!("{}/score", self.scores_url))?;
        match action {
            "report" => buy(&self.wallet, &report),
            "score" => buy(&self.wallet, &score),
            "lose" => self.lose_and_retry(&report),
            "twice" => self.spend_twice(&report, &score),
            "visit" => self.visit(),
            "draw" => self.draw(),
            _ => Err("there is no such button".into()),
        }
    }

    fn lose_and_retry(&self, request: &Request) -> Told {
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

    fn spend_twice(&self, first: &Request, second: &Request) -> Told {
        self.visit()?;
        let folder = |name| self.wallets.path().join(name);
        let copy = Wallet::create(folder("copy"))?;
        fs::copy(
            folder("alice").join("wallet.json"),
            folder("copy").join("wallet.json"),
        )?;
        buy(&self.wallet, first)?;
        buy(&copy, second)?;
        Ok("Both providers took the same values, one from a copy of the wallet. Now send the circulator round.".into())
    }

    fn visit(&self) -> Told {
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

    fn draw(&self) -> Told {
        let bank = self.circulator.keyring().current();
        let expires = Timestamp::now().checked_add(SignedDuration::from_hours(24))?;
        let certificate =
            ClientCertificate::issue(&bank, bank.id(), "alice", self.wallet.public_key(), expires)?;
        let chain = self.wallet.draw(bank.url().as_str(), &certificate, UNITS)?;
        Ok(format!(
            "The circulator issued a chain of {} units.",
            chain.terms.length
        ))
    }
}

fn buy(wallet: &Wallet, request: &Request) -> Told {
    Ok(String::from_utf8(wallet.buy(request, PRICE)?.body)?)
}
