//! Whether to serve a request.

use jiff::Timestamp;

use super::{Need, Order, Outcome, Rules, Sale, Till, check, learn};
use crate::message::{Answer, Entry, Question};
use crate::{MAX_HASHES, MAX_UNITS, Refusal};

/// How often one spend can run the application when no reply was kept.
const MAX_ATTEMPTS: u32 = 5;

/// What the provider has heard from the circulator about this spend.
#[derive(Clone, Copy, Debug)]
pub enum Heard<'a> {
    /// It has not asked.
    Nothing,
    /// It asked, and got this.
    Answer(&'a Answer),
    /// It asked in vain.
    Silence,
}

/// What to do with a request.
#[derive(Clone, Debug)]
pub enum Decision {
    /// Run the application, then [`finish`](super::finish).
    Serve {
        /// The record made.
        sale: Sale,
        /// Who pays.
        subject: String,
    },
    /// It has been served: send this reply again. The spend was charged this much, once.
    Repeat(String, u64),
    /// Refuse. The spend was charged this much before, and never will be more.
    Refuse(Refusal, u64),
    /// Ask the circulator, and decide again. After [`Heard::Silence`], the request must wait.
    Ask(Question),
}

/// Decides on a request and records the sale.
pub fn decide<T: Till>(
    till: &mut T,
    rules: &Rules,
    order: &Order<'_>,
    heard: Heard<'_>,
) -> Result<Decision, T::Error> {
    let spend = order.spend;
    if let Heard::Answer(Answer(Ok(news))) = heard {
        learn(till, news)?;
    }
    let Some(entry) = till.entry(spend.chain())? else {
        return defer(till, order, heard);
    };
    if let Err(refusal) = check::origin(&entry, order) {
        return Ok(Decision::Refuse(refusal, 0));
    }
    // A retry is honoured whatever has happened to the price or the chain since.
    if let Some(sale) = till.sale_over(spend)? {
        return retry(till, sale, entry, order);
    }
    if let Err(refusal) = check::terms(&entry, rules, order) {
        return Ok(Decision::Refuse(refusal, 0));
    }
    let local = match heard {
        Heard::Answer(Answer(Ok(_))) => return sell(till, entry, rules, order, true),
        Heard::Answer(Answer(Err(_))) => Ok(Need::Circulator),
        Heard::Nothing => check::value(&entry, rules, spend),
        Heard::Silence => check::value(
            &entry,
            &Rules {
                gap: MAX_HASHES - MAX_UNITS,
                ..rules.clone()
            },
            spend,
        ),
    };
    match local {
        Err(refusal) => Ok(Decision::Refuse(refusal, 0)),
        Ok(Need::Nothing)
            if till
                .exposure(order.now)?
                .saturating_add(entry.terms.worth(spend.units()))
                <= rules.exposure =>
        {
            sell(till, entry, rules, order, false)
        }
        Ok(_) => defer(till, order, heard),
    }
}

/// Leaves the decision to the circulator.
fn defer<T: Till>(till: &mut T, order: &Order<'_>, heard: Heard<'_>) -> Result<Decision, T::Error> {
    Ok(match heard {
        Heard::Answer(Answer(Err(refusal))) => Decision::Refuse(refusal.clone(), 0),
        _ => Decision::Ask(Question {
            spend: order.spend.clone(),
            waiting: till.count_waiting()?,
        }),
    })
}

fn sell<T: Till>(
    till: &mut T,
    mut entry: Entry,
    rules: &Rules,
    order: &Order<'_>,
    confirmed: bool,
) -> Result<Decision, T::Error> {
    let sale = Sale {
        spend: order.spend.clone(),
        amount: entry.terms.worth(order.spend.units()),
        confirmed,
        outcome: Outcome::Open,
        attempts: 1,
        retry_until: order
            .now
            .checked_add(rules.retry_window)
            .unwrap_or(Timestamp::MAX),
        expires: entry.terms.expires,
        booked: false,
    };
    till.put_sale(&sale)?;
    if order.spend.index() > entry.head.index {
        entry.head = order.spend.head();
        till.put_entry(&entry)?;
    }
    Ok(Decision::Serve {
        sale,
        subject: entry.subject,
    })
}

fn retry<T: Till>(
    till: &mut T,
    mut sale: Sale,
    entry: Entry,
    order: &Order<'_>,
) -> Result<Decision, T::Error> {
    let reused = Refusal::Reused {
        index: order.spend.index().min(sale.spend.index()),
    };
    if sale.spend != *order.spend {
        return Ok(Decision::Refuse(reused, 0));
    }
    if order.now < sale.retry_until && sale.outcome != Outcome::Void {
        if let Some(reply) = till.reply(&sale)? {
            return Ok(Decision::Repeat(reply, sale.amount));
        }
        if sale.attempts < MAX_ATTEMPTS {
            sale.attempts += 1;
            till.put_sale(&sale)?;
            return Ok(Decision::Serve {
                sale,
                subject: entry.subject,
            });
        }
    }
    // The client is about to hear that it was not charged, so a straggler must not charge it.
    if sale.outcome == Outcome::Open {
        sale.outcome = Outcome::Void;
        till.put_sale(&sale)?;
    }
    Ok(Decision::Refuse(reused, sale.charged()))
}
