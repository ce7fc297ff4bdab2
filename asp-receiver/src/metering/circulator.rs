//! Asking a circulator about a spend.

use std::collections::HashMap;
use std::error::Error;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use backchannel::{Client, Message, Operation, SetupError};
use tessera_keyring::Keyring;
use tessera_payword::message::{ASK, Answer, Question};
use tessera_schemas::METERING;

/// Longer than the circulator waits for another provider on our behalf.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long a circulator that gave no answer is taken to be down, so that requests which can do
/// without it do not each wait for it.
const QUIET: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(super) struct CirculatorClient {
    client: Client,
    failed: Mutex<HashMap<String, Instant>>,
}

impl CirculatorClient {
    pub(super) fn new(keyring: Keyring) -> Result<Self, SetupError> {
        let operation = Operation::pull(ASK, METERING, METERING)?.whole_reply();
        Ok(Self {
            client: Client::new(keyring).validating(operation).timeout(PATIENCE),
            failed: Mutex::default(),
        })
    }

    pub(super) fn ask(&self, circulator: &str, question: &Question) -> Option<Answer> {
        let call = || -> Result<Answer, Box<dyn Error>> {
            let reply = self
                .client
                .call(circulator, &Message::new(ASK).body(question.to_xml()?))?;
            Ok(Answer::from_xml(reply.body().unwrap_or_default())?)
        };
        match call() {
            Ok(answer) => {
                self.failed().remove(circulator);
                Some(answer)
            }
            Err(error) => {
                tracing::warn!(circulator, spend = question.spend.id(), %error, "the circulator gave no answer");
                self.failed().insert(circulator.to_owned(), Instant::now());
                None
            }
        }
    }

    pub(super) fn is_down(&self, circulator: &str) -> bool {
        self.failed()
            .get(circulator)
            .is_some_and(|failed| failed.elapsed() < QUIET)
    }

    fn failed(&self) -> MutexGuard<'_, HashMap<String, Instant>> {
        self.failed.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
