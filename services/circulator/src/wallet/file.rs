//! `wallet.json`, which is replaced whole at each step.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tessera_keyring::{Readers, write_file};
use tessera_payword::http::Application;
use tessera_payword::{ChainId, Purchase, Spend, Spender};
use zeroize::Zeroizing;

use super::WalletError;

const STATE_FILE: &str = "wallet.json";
const LOCK_FILE: &str = "wallet.lock";
const VERSION: u32 = 1;
/// How long anything outlives its chain.
const GRACE: SignedDuration = SignedDuration::from_hours(1);

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct State {
    version: u32,
    pub(super) chains: Vec<Held>,
    /// Chains that were applied for, and may have been issued.
    pub(super) drawing: Vec<Drawing>,
    pub(super) unanswered: Vec<Payment>,
}

/// What the file of every release has.
#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Held {
    pub(super) circulator: String,
    #[serde(rename = "purse")]
    pub(super) spender: Spender,
    /// Why a provider refused the chain as a whole, if that was the last answer to it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) refused: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Drawing {
    pub(super) url: String,
    pub(super) application: Application,
    pub(super) held: Held,
}

/// A spend that may have been sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Payment {
    pub(super) request: String,
    pub(super) purchase: Purchase,
    pub(super) spend: Spend,
    pub(super) expires: Timestamp,
}

/// Waits for the wallet. The system lets go of it when the file is dropped or the process dies.
pub(super) fn lock(folder: &Path) -> Result<File, WalletError> {
    let path = folder.join(LOCK_FILE);
    let file = File::options().create(true).append(true).open(&path);
    file.and_then(|file| file.lock().map(|()| file))
        .map_err(WalletError::file(&path))
}

impl State {
    pub(super) fn read(folder: &Path) -> Result<Self, WalletError> {
        let path = folder.join(STATE_FILE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Ok(Self {
                    version: VERSION,
                    ..Self::default()
                });
            }
            read => Zeroizing::new(read.map_err(WalletError::file(&path))?),
        };
        let damaged = |error: serde_json::Error| WalletError::Damaged {
            path: path.clone(),
            // The parser's own message could quote a secret.
            problem: format!(
                "it goes wrong at line {}, column {}",
                error.line(),
                error.column()
            ),
        };
        match serde_json::from_slice(&bytes).map_err(damaged)? {
            Versioned { version: VERSION } => serde_json::from_slice(&bytes).map_err(damaged),
            Versioned { version: found } => Err(WalletError::Version { path, found }),
        }
    }

    /// Notes a provider's answer to a chain. One provider's word must not destroy a chain, so one
    /// that is refused only goes behind the others.
    pub(super) fn note(&mut self, chain: ChainId, refusal: Option<&str>) {
        let is_it = |held: &Held| held.spender.chain() == chain;
        if let Some(held) = self.chains.iter_mut().find(|held| is_it(held)) {
            held.refused = refusal.map(str::to_owned);
        }
        if refusal.is_some() {
            self.chains.sort_by_key(is_it);
        }
    }

    /// Adds a chain, ahead of those that have been refused.
    pub(super) fn add(&mut self, held: Held) {
        self.chains.push(held);
        self.chains.sort_by_key(|held| held.refused.is_some());
    }

    /// Saves it durably, leaving out what has long expired.
    pub(super) fn write(&mut self, folder: &Path, now: Timestamp) -> Result<(), WalletError> {
        let matters = |expires: Timestamp| now.duration_since(expires) < GRACE;
        self.chains
            .retain(|held| matters(held.spender.terms().expires));
        self.drawing
            .retain(|drawing| matters(drawing.held.spender.terms().expires));
        self.unanswered.retain(|payment| matters(payment.expires));

        let path = folder.join(STATE_FILE);
        let json = serde_json::to_vec_pretty(self)
            .map_err(|error| WalletError::file(&path)(error.into()))?;
        Ok(write_file(path, &Zeroizing::new(json), Readers::Owner)?)
    }
}
