//! Answering providers' questions.

use backchannel::{Fault, Reply, Request, Server};
use tessera_payword::circulator::{Ruling, answer};
use tessera_payword::message::{Answer, Question, Visit};
use tessera_payword::{ChainId, Label};

use crate::circulator::{policy, providers};
use crate::{Circulator, Error};

impl Circulator {
    /// The bank's back-channel server, set up to answer providers. Add any operations of your own,
    /// and start it at the directory's `backchannel_url`.
    pub fn backchannel(&self) -> Server {
        let circulator = self.clone();
        Server::new(self.keyring().clone(), self.store().clone())
            .without_user(self.ask.clone(), move |request| circulator.reply(request))
    }

    fn reply(&self, request: &Request<'_>) -> Result<Reply, Fault> {
        let question = Question::from_xml(request.body())
            .map_err(|error| Fault::rejected(error.to_string()))?;
        let xml = self
            .answer(request.partner(), &question)
            .and_then(|answer| Ok(answer.to_xml()?));
        xml.map(Reply::xml).map_err(|error| {
            tracing::error!(provider = request.partner(), spend = question.spend.id(), %error, "a question went unanswered");
            Fault::unavailable("the circulator cannot reach its ledger")
        })
    }

    fn answer(
        &self,
        provider: &str,
        Question { spend, waiting }: &Question,
    ) -> Result<Answer, Error> {
        self.freeze_withdrawn()?;
        let directory = self.node.directory();
        let (provider, policy) = (directory.partner(provider)?, policy(&directory));
        self.round().route.asked(provider.id(), *waiting);

        let mut collected = false;
        loop {
            let ruling = self.with_ledger(|ledger| {
                let now = self.node.now();
                answer(ledger, policy, provider.id(), spend, collected, now)
            });
            match ruling? {
                Ruling::Granted(chain) => {
                    let connections = 2 + u8::from(collected);
                    tracing::info!(
                        provider = provider.name(),
                        spend = spend.id(),
                        connections,
                        "spend confirmed"
                    );
                    return Ok(Answer(Ok(self.entry(&chain, policy, provider)?)));
                }
                Ruling::Refused(refusal) => {
                    tracing::warn!(
                        provider = provider.name(),
                        spend = spend.id(),
                        reason = refusal.reason(),
                        "spend refused"
                    );
                    return Ok(Answer(Err(refusal)));
                }
                Ruling::Collect(holder) => self.collect_chain(holder, spend.chain()),
            }
            collected = true;
        }
    }

    /// A failure costs only the chance to see a double spend now and not at the next visit.
    fn collect_chain(&self, holder: Label, chain: ChainId) {
        let directory = self.node.directory();
        let Some(holder) =
            providers(&directory).find(|provider| Label::of(provider.id()) == holder)
        else {
            return;
        };
        let visit = Visit {
            only: Some(chain),
            ..Visit::default()
        };
        if let Err(error) = self.call(&self.collector, holder, policy(&directory), &visit) {
            tracing::warn!(provider = holder.name(), %chain, %error, "the latest value was not collected");
        }
    }
}
