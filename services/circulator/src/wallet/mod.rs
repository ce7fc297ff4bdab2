//! The client's wallet: a folder with a key, and chains to spend.

mod buy;
mod draw;
mod error;
mod file;
mod network;
mod request;

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::Serialize;
use tessera_keyring::{
    Bundle, Clock, KeySpec, PrivateKey, PublicKey, Readers, create_private_folder, write_file,
};
use tessera_payword::{ChainId, Terms};

pub use buy::Bought;
pub use error::WalletError;
use file::{Held, State};
use network::Network;
pub use request::Request;

const KEY_FILE: &str = "key.pem";

/// Draws chains from circulators and pays providers with them.
///
/// Every step is on disk before the message that depends on it is sent, so a crash at any point
/// neither loses a chain nor spends a value twice. Threads and processes may share a wallet, and
/// take turns. **Never copy it or restore it from a backup**: spending from an older copy is a
/// double spend. Methods block.
#[derive(Clone, Debug)]
pub struct Wallet {
    folder: PathBuf,
    key: PrivateKey,
    network: Network,
    clock: Clock,
}

/// What a wallet holds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Balance {
    /// The chains that have not expired, in the order in which they are spent.
    pub chains: Vec<Holding>,
    /// The method and URL of each request that was paid for and not answered.
    pub unanswered: Vec<String>,
}

/// One chain in a wallet.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Holding {
    /// The chain.
    pub chain: ChainId,
    /// The id of its circulator.
    pub circulator: String,
    /// Its terms.
    #[serde(flatten)]
    pub terms: Terms,
    /// How many units are left.
    pub left: u32,
    /// Their worth.
    pub worth: u64,
    /// Why a provider refused the whole chain when it was last offered, such as `frozen`.
    pub refused: Option<String>,
}

impl Wallet {
    /// Opens the wallet in `folder`, first making it, with a new Ed25519 key, if there is none.
    pub fn create(folder: impl AsRef<Path>) -> Result<Self, WalletError> {
        let folder = folder.as_ref();
        create_private_folder(folder)?;
        let (_lock, key) = (file::lock(folder)?, folder.join(KEY_FILE));
        if !key.try_exists().map_err(WalletError::file(&key))? {
            write_file(
                key,
                PrivateKey::generate(KeySpec::Ed25519)?
                    .to_pem(None)?
                    .as_bytes(),
                Readers::Owner,
            )?;
        }
        Self::open(folder)
    }

    /// Opens the wallet in `folder`.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, WalletError> {
        let folder = folder.as_ref().to_owned();
        if matches!(folder.join(KEY_FILE).try_exists(), Ok(false)) {
            return Err(WalletError::Missing(folder));
        }
        let key = Bundle::read(folder.join(KEY_FILE), None)?
            .private_key()?
            .clone();
        Ok(Self {
            folder,
            key,
            network: Network::default(),
            clock: Clock::system(),
        })
    }

    /// Replaces the system clock, by which chains are passed over once they expire.
    #[must_use]
    pub fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// The key for a token service to vouch for.
    pub fn public_key(&self) -> &PublicKey {
        self.key.public_key()
    }

    /// What it holds.
    pub fn balance(&self) -> Result<Balance, WalletError> {
        let (state, now) = (State::read(&self.folder)?, self.clock.now());
        Ok(Balance {
            chains: state
                .chains
                .iter()
                .filter(|held| held.is_live(now))
                .map(Held::holding)
                .collect(),
            unanswered: state
                .unanswered
                .into_iter()
                .map(|payment| payment.request)
                .collect(),
        })
    }
}

impl Held {
    fn is_live(&self, now: Timestamp) -> bool {
        now < self.spender.terms().expires
    }

    fn holding(&self) -> Holding {
        let (terms, left) = (self.spender.terms().clone(), self.spender.left());
        Holding {
            chain: self.spender.chain(),
            circulator: self.circulator.clone(),
            worth: terms.worth(left),
            terms,
            left,
            refused: self.refused.clone(),
        }
    }
}
