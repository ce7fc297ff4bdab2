//! Answering a provider that cannot decide alone.

use jiff::Timestamp;

use super::{Booking, Chain, Ledger, Policy, Standing};
use crate::{Label, Refusal, Spend};

/// The circulator's view of a spend.
#[derive(Clone, Debug)]
pub enum Ruling {
    /// Its units are set aside for the provider that asked.
    Granted(Chain),
    /// It is not good.
    Refused(Refusal),
    /// The circulator's copy is stale. Collect the chain from this provider, and rule again.
    Collect(Label),
}

/// Rules on a spend. `collected` says that [`Ruling::Collect`] has been tried; whatever gap remains
/// is then hashed over, so a provider that is down holds up no other.
///
/// No money moves here. A provider that crashes after asking has not served the request.
pub fn answer<L: Ledger>(
    ledger: &mut L,
    policy: Policy,
    provider: &str,
    spend: &Spend,
    collected: bool,
    now: Timestamp,
) -> Result<Ruling, L::Error> {
    let Some(mut chain) = ledger.chain(spend.chain())? else {
        return Ok(Ruling::Refused(Refusal::UnknownChain));
    };
    if let Err(refusal) = admissible(&chain, provider, spend, now) {
        return Ok(Ruling::Refused(refusal));
    }
    let Some(gap) = chain.head.gap_to(spend) else {
        let reserved = |booking: &Booking| {
            booking.standing == Standing::Reserved && booking.is_of(provider, spend)
        };
        return Ok(match ledger.bookings_over(spend)?.as_slice() {
            [only] if reserved(only) => Ruling::Granted(chain),
            _ => Ruling::Refused(Refusal::Reused {
                index: spend.start() + 1,
            }),
        });
    };
    let last = Label(chain.key.mask(spend.index(), spend.hint));
    if gap > policy.gap && !collected && last != Label::of(provider) {
        return Ok(Ruling::Collect(last));
    }
    if let Err(refusal) = chain.head.check(spend) {
        return Ok(Ruling::Refused(refusal));
    }
    chain.head = spend.head();
    ledger.put_chain(&mut chain)?;
    ledger.put_booking(&Booking::new(
        &chain,
        provider,
        spend,
        Standing::Reserved,
        now,
    ))?;
    Ok(Ruling::Granted(chain))
}

fn admissible(chain: &Chain, provider: &str, spend: &Spend, now: Timestamp) -> Result<(), Refusal> {
    chain.terms.holds(spend)?;
    if !chain.key.made(spend, provider) {
        return Err(Refusal::ForgedTag);
    }
    chain.terms.in_force(chain.status, now)
}
