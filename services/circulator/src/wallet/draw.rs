//! Drawing a chain from a circulator.

use jiff::Timestamp;
use tessera_keyring::{Endpoint, PrivateKey};
use tessera_payword::http::{Application, CHAINS_PATH, Offer, Problem};
use tessera_payword::{ClientCertificate, Commitment, MAX_LENGTH, Seed, Spender, Terms};
use tessera_threshold::Credential;

use super::file::{self, Drawing, Held, State};
use super::network::{Reply, json};
use super::{Holding, Request, Wallet, WalletError};
use crate::issuing::base_of;

/// A certificate as it is sent, the key that it vouches for, and its end.
struct Voucher<'a>(String, &'a PrivateKey, Timestamp);

impl Wallet {
    /// Draws a chain of `units` from the circulator at `url`, with a certificate for this wallet's
    /// [key](Self::public_key). The chain expires with the certificate at the latest.
    ///
    /// If the reply to an earlier call was lost, this completes that one and draws no second chain
    /// of the same length.
    pub fn draw(
        &self,
        url: &str,
        certificate: &ClientCertificate,
        units: u32,
    ) -> Result<Holding, WalletError> {
        self.draw_with(
            url,
            &Voucher(certificate.to_string(), &self.key, certificate.expires()),
            units,
        )
    }

    /// Like [`draw`](Self::draw), for a client who has signed in with a quorum.
    pub fn draw_by_quorum(
        &self,
        url: &str,
        credential: &Credential,
        units: u32,
    ) -> Result<Holding, WalletError> {
        let certificate = serde_json::json!(credential.certificate()).to_string();
        self.draw_with(
            url,
            &Voucher(certificate, credential.key(), credential.statement().end()),
            units,
        )
    }

    fn draw_with(
        &self,
        url: &str,
        voucher: &Voucher<'_>,
        units: u32,
    ) -> Result<Holding, WalletError> {
        if !(1..=MAX_LENGTH).contains(&units) {
            return Err(WalletError::Length(units));
        }
        let url = base_of(&Endpoint::parse(url)?);
        let _lock = file::lock(&self.folder)?;
        let mut state = State::read(&self.folder)?;

        while let Some(earlier) = state.drawing.iter().position(|drawing| drawing.url == url) {
            match self.apply(&mut state, earlier) {
                Ok(holding)
                    if holding.terms.length == units
                        && self.clock.now() < holding.terms.expires =>
                {
                    return Ok(holding);
                }
                Ok(_) | Err(WalletError::Refused { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        let place = state.drawing.len();
        state.drawing.push(self.commit(url, voucher, units)?);
        self.apply(&mut state, place)
    }

    fn commit(
        &self,
        url: String,
        Voucher(certificate, key, until): &Voucher<'_>,
        length: u32,
    ) -> Result<Drawing, WalletError> {
        let reply = self
            .network
            .send(&Request::get(&format!("{url}{CHAINS_PATH}"))?)?;
        let offer: Offer = json(&reply).ok_or_else(|| unexpected(&url, &reply))?;
        if offer.url != url {
            return Err(WalletError::OtherUrl {
                url,
                expected: offer.url,
            });
        }
        let expires = offer.expires.min(*until);
        let terms = Terms::new(length, offer.unit_price, &offer.currency, expires);
        let seed = Seed::random();
        let commitment = Commitment::sign(&offer.circulator, &url, terms, &seed, key)?;
        Ok(Drawing {
            url,
            application: Application {
                certificate: certificate.clone(),
                commitment: commitment.to_string(),
                key: seed.chain_key(),
            },
            held: Held {
                circulator: offer.circulator,
                spender: Spender::new(&commitment, seed),
                refused: None,
            },
        })
    }

    /// Sends an application, which stays in the wallet until the circulator has said yes or no.
    fn apply(&self, state: &mut State, place: usize) -> Result<Holding, WalletError> {
        let Drawing {
            url,
            application,
            held,
        } = state.drawing[place].clone();
        state.write(&self.folder, self.clock.now())?;
        let request = Request::new("POST", &format!("{url}{CHAINS_PATH}"))?
            .with_header("content-type", "application/json")?;
        let reply = self
            .network
            .send(&request.with_body(serde_json::json!(application).to_string()))?;

        let issued = json::<serde_json::Value>(&reply)
            .is_some_and(|body| body["chain"] == held.spender.chain().to_string());
        let outcome = match json::<Problem>(&reply) {
            _ if issued => Ok(held.holding()),
            Some(Problem { reason, detail }) if reply.status().is_client_error() => {
                Err(WalletError::Refused {
                    reason,
                    detail,
                    charged: 0,
                })
            }
            _ => return Err(unexpected(&url, &reply)),
        };
        state
            .drawing
            .retain(|drawing| drawing.held.spender.chain() != held.spender.chain());
        if issued {
            state.add(held);
        }
        state.write(&self.folder, self.clock.now())?;
        outcome
    }
}

fn unexpected(url: &str, reply: &Reply) -> WalletError {
    let cause = match json::<Problem>(reply) {
        Some(problem) => format!("{:?}", problem.detail),
        None => format!(
            "it answered {}, and not as a circulator does",
            reply.status()
        ),
    };
    WalletError::Unreachable {
        url: url.to_owned(),
        cause,
    }
}
