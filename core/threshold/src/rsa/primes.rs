//! The search for the two primes of a modulus.

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread;

use crypto_bigint::{BitOps, BoxedUint, Limb, NonZero};
use crypto_primes::hazmat::SmallFactorsSieve;
use crypto_primes::{Flavor, is_prime};
use zeroize::Zeroizing;

use super::modulus::E;
use super::random_number;
use crate::Error;

const MAX_THREADS: usize = 8;

/// How far a [`Dealer`](crate::Dealer) has come. The search is a matter of luck, so there is no total.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Search {
    /// Candidates tested so far.
    pub tested: u64,
    /// Primes found, of two.
    pub found: usize,
}

type Prime = Zeroizing<BoxedUint>;

/// Two primes of `bits` bits whose product has twice as many.
pub(super) fn find_pair(
    flavor: Flavor,
    bits: u32,
    progress: &mut dyn FnMut(Search),
) -> Result<[Prime; 2], Error> {
    let done = &AtomicBool::new(false);
    let mut primes = Vec::with_capacity(2);
    thread::scope(|scope| {
        let (sender, results) = mpsc::channel();
        for _ in 0..thread::available_parallelism()
            .map_or(1, usize::from)
            .min(MAX_THREADS)
        {
            let sender = sender.clone();
            // One searcher is enough, and with none the result below is an error.
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                while search(flavor, bits, done, &sender).is_some() {}
            });
        }
        drop(sender);
        for (tested, result) in (1..).zip(results) {
            primes.extend(result);
            progress(Search {
                tested,
                found: primes.len(),
            });
            if primes.len() == 2 {
                break;
            }
        }
        done.store(true, Ordering::Relaxed);
    });
    primes
        .try_into()
        .map_err(|_| Error::invalid("the new key", "the search for primes could not run"))
}

/// Tests candidates from a random start until one is prime. Each prime has a start of its own,
/// as two that lie close together would give their product away.
fn search(
    flavor: Flavor,
    bits: u32,
    done: &AtomicBool,
    results: &Sender<Option<Prime>>,
) -> Option<()> {
    let mut start = random_number(bits);
    start.set_bit_vartime(bits - 1, true);
    start.set_bit_vartime(bits - 2, true);
    let e = NonZero::new(Limb::from(E)).into_option()?;
    for candidate in SmallFactorsSieve::new(
        (*start).clone(),
        NonZeroU32::new(bits)?,
        flavor == Flavor::Safe,
    )
    .ok()?
    {
        let candidate = Zeroizing::new(candidate);
        // (p − 1) / 2 must be odd and prime to `e`, as it is for every safe prime.
        let found = candidate.bit_vartime(1)
            && is_prime(flavor, &*candidate)
            && candidate.rem_limb(e) != Limb::ONE;
        results
            .send(found.then_some(candidate))
            .ok()
            .filter(|()| !done.load(Ordering::Relaxed))?;
        if found {
            break;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use crypto_bigint::ConcatenatingMul;

    use super::*;

    #[test]
    fn finds_two_safe_primes_far_apart_and_reports_on_the_way() {
        let mut last = Search::default();
        let [p, q] = find_pair(Flavor::Safe, 192, &mut |search| last = search).unwrap();
        assert!(
            [&p, &q]
                .iter()
                .all(|prime| is_prime(Flavor::Any, &***prime)
                    && is_prime(Flavor::Any, &prime.shr(1)))
        );
        assert_eq!(p.concatenating_mul(&*q).bit_width(), 384);
        assert_ne!(p.shr(96), q.shr(96));
        assert!(last.found == 2 && last.tested >= 2);
    }
}
