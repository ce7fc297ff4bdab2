//! The local check: one spend against one copy of its chain, with no store.

use super::{Order, Rules};
use crate::message::Entry;
use crate::{Refusal, Spend, Status};

/// What a spend that is not refused still needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// Nothing: it follows from the value that the provider holds.
    Nothing,
    /// The circulator's word.
    Circulator,
}

/// Every check of a new spend that needs no other record: one HMAC, and one hash for each unit.
///
/// The tag comes first, so that only the chain's owner can cause more hashing than that.
pub fn check(entry: &Entry, rules: &Rules, order: &Order<'_>) -> Result<Need, Refusal> {
    origin(entry, order)?;
    terms(entry, rules, order)?;
    value(entry, rules, order.spend)
}

pub(super) fn origin(entry: &Entry, order: &Order<'_>) -> Result<(), Refusal> {
    entry.terms.holds(order.spend)?;
    if entry.key.made(order.spend, &order.purchase) {
        Ok(())
    } else {
        Err(Refusal::ForgedTag)
    }
}

pub(super) fn terms(entry: &Entry, rules: &Rules, order: &Order<'_>) -> Result<(), Refusal> {
    let (terms, units) = (&entry.terms, order.spend.units());
    terms.in_force(entry.status, order.now)?;
    if terms.currency != rules.currency {
        return Err(Refusal::WrongCurrency {
            wanted: rules.currency.clone(),
            offered: terms.currency.clone(),
        });
    }
    if terms.units_for(order.price) != Some(units) {
        return Err(Refusal::WrongAmount {
            price: order.price,
            offered: terms.worth(units),
        });
    }
    Ok(())
}

/// A spend behind the head goes to the circulator too, which may have set it aside for this very
/// provider just before a crash.
pub(super) fn value(entry: &Entry, rules: &Rules, spend: &Spend) -> Result<Need, Refusal> {
    if !rules.within_reach(entry, spend) {
        return Ok(Need::Circulator);
    }
    entry.head.check(spend).map(|()| Need::Nothing)
}

impl Rules {
    /// Whether a provider with this copy would take the spend without asking, if it is genuine.
    pub(crate) fn within_reach(&self, entry: &Entry, spend: &Spend) -> bool {
        !self.strict
            && entry.status == Status::Open
            && entry.head.gap_to(spend).is_some_and(|gap| gap <= self.gap)
    }
}
