//! Going round the providers.

use std::collections::HashSet;
use std::sync::{MutexGuard, PoisonError};

use backchannel::{Client, Message};
use tessera_keyring::{Directory, Partner};
use tessera_payword::circulator::{Booked, Ledger, Policy, Route, Standing, book};
use tessera_payword::message::{BATCH, Takings, VISIT, Visit};
use tessera_store::Event;

use crate::circulator::{policy, providers};
use crate::{Circulator, Error};

/// The most messages in one visit, so that a provider cannot keep the circulator for ever.
const PAGES: usize = 100;
/// Claims to a transaction, so that questions never wait long behind a visit.
const CLAIMS_AT_ONCE: usize = 50;

/// What a node knows of its visits so far.
#[derive(Debug, Default)]
pub(crate) struct Round {
    pub(crate) route: Route,
    visiting: HashSet<String>,
    failing: HashSet<String>,
    /// The setting under which the providers' copies were made.
    strict: bool,
}

/// Visits providers until it is dropped.
#[derive(Debug)]
#[must_use = "the visits stop when this is dropped"]
pub struct Rounds {
    _visits: tessera_runtime::Periodic,
}

impl Circulator {
    /// Starts a visit every `visit_every`, to the provider with the highest score. Each runs beside
    /// the others, so a provider that is slow or down delays no other.
    pub fn start_rounds(&self) -> Result<Rounds, Error> {
        let circulator = self.clone();
        let visits = tessera_runtime::repeat(std::time::Duration::ZERO, move || {
            circulator.start_visit();
            let directory = circulator.node.directory();
            directory.metering().visit_every.unsigned_abs()
        });
        let _visits = visits.map_err(Error::Start)?;
        Ok(Rounds { _visits })
    }

    /// Visits every provider now, as before a statement. Gives each one's name, and how many spends
    /// it handed over.
    pub fn collect(&self) -> Vec<(String, Result<usize, Error>)> {
        let directory = self.node.directory();
        self.round().follow(&directory);
        let visit = |provider| (provider, self.visit(&directory, provider));
        let first: Vec<_> = providers(&directory).map(visit).collect();
        // A second round delivers the acknowledgements, and any freeze that the first led to.
        let again = first.iter().any(|(_, claims)| matches!(claims, Ok(1..)));
        let finish = |(provider, claims): (&Partner, Result<usize, Error>)| {
            let claims = match claims {
                Ok(claims) if again => self.visit(&directory, provider).map(|more| claims + more),
                claims => claims,
            };
            (provider.name().to_owned(), claims)
        };
        first.into_iter().map(finish).collect()
    }

    fn start_visit(&self) {
        let directory = self.node.directory();
        let mut guard = self.round();
        guard.follow(&directory);
        let Round {
            route, visiting, ..
        } = &mut *guard;
        let settings = directory.metering();
        let Some(id) = route.next(settings.a, settings.b, |id| !visiting.contains(id)) else {
            return;
        };

        let (circulator, chosen) = (self.clone(), id.clone());
        let visit = move || {
            if let Some(provider) = directory.partner_by_id(&chosen) {
                let outcome = circulator.visit(&directory, provider);
                circulator.round().report(provider.name(), outcome);
            }
            circulator.round().visiting.remove(&chosen);
        };
        match tessera_runtime::handle().map(|runtime| runtime.spawn_blocking(visit)) {
            Ok(_) => drop(visiting.insert(id)),
            Err(error) => tracing::error!(%error, "a visit could not be started"),
        }
    }

    fn visit(&self, directory: &Directory, provider: &Partner) -> Result<usize, Error> {
        self.freeze_withdrawn()?;
        let (policy, mut claims) = (policy(directory), 0);
        for _ in 0..PAGES {
            let (mut visit, revision) = self.round().route.prepare(provider.id());
            let changed =
                self.with_ledger(|ledger| ledger.changed(revision, self.node.now(), BATCH))?;
            visit.entries = changed
                .iter()
                .map(|chain| self.entry(chain, policy, provider))
                .collect::<Result<_, _>>()?;
            let taken = self.call(&self.visitor, provider, policy, &visit)?;
            claims += taken;
            if taken < BATCH && changed.len() < BATCH {
                break;
            }
        }
        Ok(claims)
    }

    /// One message and its reply. A claim is acknowledged only once the ledger holds it.
    pub(crate) fn call(
        &self,
        client: &Client,
        provider: &Partner,
        policy: Policy,
        visit: &Visit,
    ) -> Result<usize, Error> {
        // The message is made for an id, and the client goes by name.
        if self.node.directory().partner(provider.name())?.id() != provider.id() {
            return Err(Error::Replaced(provider.name().to_owned()));
        }
        let reply = client
            .call(provider.name(), &Message::new(VISIT).body(visit.to_xml()?))
            .map_err(Box::new)?;
        let takings = Takings::from_xml(reply.body().unwrap_or_default())?;
        let event = |kind| Event::new(kind, self.node.now()).partner(provider.name());
        if !takings.0.is_empty() {
            self.store()
                .audit(event("collection").with("claims", takings.0.len().to_string()))?;
        }
        for claims in takings.0.chunks(CLAIMS_AT_ONCE) {
            let booked: Vec<_> = self.with_ledger(|ledger| {
                let now = self.node.now();
                claims
                    .iter()
                    .map(|claim| book(ledger, policy, provider.id(), claim, now))
                    .collect()
            })?;
            for (claim, booked) in claims.iter().zip(booked) {
                let Some(reason) = irregularity(&booked) else {
                    continue;
                };
                let spend = claim.spend.id();
                tracing::warn!(
                    provider = provider.name(),
                    spend,
                    reason,
                    "irregular claim; see `tessera circulator statement`"
                );
                self.store()
                    .audit(event("claim").with("spend", &spend).refused(reason))?;
            }
        }
        let mut round = self.round();
        round.route.visited(provider.id(), visit, &takings);
        if round.strict != policy.strict {
            round.route.resend();
        }
        Ok(takings.0.len())
    }

    pub(crate) fn round(&self) -> MutexGuard<'_, Round> {
        self.round.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Round {
    fn follow(&mut self, directory: &Directory) {
        self.route
            .set_providers(providers(directory).map(Partner::id));
        if self.strict != directory.metering().strict {
            self.strict = !self.strict;
            self.route.resend();
        }
    }

    /// Logs an outage once, and its end.
    fn report(&mut self, provider: &str, outcome: Result<usize, Error>) {
        match outcome {
            Ok(_) if self.failing.remove(provider) => {
                tracing::info!(provider, "visits succeed again")
            }
            Ok(0) => {}
            Ok(spends) => tracing::info!(provider, spends, "collected"),
            Err(error) if self.failing.insert(provider.to_owned()) => {
                tracing::warn!(provider, %error, "visits fail")
            }
            Err(error) => tracing::debug!(provider, %error, "a visit failed"),
        }
    }
}

fn irregularity(booked: &Booked) -> Option<&'static str> {
    match booked {
        Booked::UnknownChain => Some("unknown_chain"),
        Booked::New(booking) if booking.standing == Standing::Disputed => Some("disputed"),
        Booked::New(booking) if booking.double => Some("double_spend"),
        Booked::New(_) | Booked::Nothing => None,
    }
}
