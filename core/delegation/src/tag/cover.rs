//! Whether one tag contains another. A doubt is answered with "no".

use super::range::Range;
use super::{Budget, Pattern, Test};
use crate::Error;

/// How many of the wanted tag's sets are taken apart, one within the other. It bounds the stack.
const SPLITS: usize = 16;

pub(super) fn covers(held: &Pattern, wanted: &Pattern, budget: &mut Budget) -> Result<bool, Error> {
    within(held, wanted, SPLITS, budget)
}

fn within(
    held: &Pattern,
    wanted: &Pattern,
    splits: usize,
    budget: &mut Budget,
) -> Result<bool, Error> {
    budget.spend(held.steps().max(wanted.steps()))?;
    Ok(match (held, wanted) {
        (Pattern::All, _) => true,
        (_, Pattern::Set(parts)) => all(parts.iter(), |part| within(held, part, splits, budget))?,
        (Pattern::Set(members), _) => {
            for member in Pattern::candidates(members, wanted) {
                if within(member, wanted, splits, budget)? {
                    return Ok(true);
                }
            }
            // `(a (* set x y))` may be covered by `(a x)` and `(a y)` together.
            match split(wanted, budget)? {
                Some(parts) if splits > 0 => {
                    all(parts.iter(), |part| within(held, part, splits - 1, budget))?
                }
                _ => false,
            }
        }
        (Pattern::Atom(held), Pattern::Atom(wanted)) => held == wanted,
        (Pattern::Strings(tests), Pattern::Atom(string)) => {
            tests.iter().all(|test| test.passes(string))
        }
        (Pattern::Strings(held), Pattern::Strings(wanted)) => held
            .iter()
            .all(|loose| wanted.iter().any(|strict| implies(strict, loose))),
        (Pattern::List(held), Pattern::List(wanted)) => {
            held.len() <= wanted.len()
                && all(held.iter().zip(wanted.iter()), |(held, wanted)| {
                    within(held, wanted, splits, budget)
                })?
        }
        _ => false,
    })
}

/// One list for each member of the first set within `pattern`, if it has a set.
fn split(pattern: &Pattern, budget: &mut Budget) -> Result<Option<Vec<Pattern>>, Error> {
    match pattern {
        Pattern::Set(members) => Ok(Some(members.to_vec())),
        Pattern::List(items) => {
            budget.spend(items.len())?;
            for (position, item) in items.iter().enumerate() {
                let Some(choices) = split(item, budget)? else {
                    continue;
                };
                budget.spend(choices.len().saturating_mul(items.len()))?;
                let with = |choice: Pattern| {
                    let pick = |(at, item): (usize, &Pattern)| {
                        if at == position {
                            choice.clone()
                        } else {
                            item.clone()
                        }
                    };
                    Pattern::List(items.iter().enumerate().map(pick).collect())
                };
                return Ok(Some(choices.into_iter().map(with).collect()));
            }
            Ok(None)
        }
        _ => Ok(None),
    }
}

fn implies(strict: &Test, loose: &Test) -> bool {
    let as_range = |test: &Test| match test {
        Test::Prefix(prefix) => Range::of_prefix(prefix),
        Test::Range(range) => range.clone(),
    };
    as_range(loose).encloses(&as_range(strict))
}

fn all<T>(
    items: impl Iterator<Item = T>,
    mut holds: impl FnMut(T) -> Result<bool, Error>,
) -> Result<bool, Error> {
    for item in items {
        if !holds(item)? {
            return Ok(false);
        }
    }
    Ok(true)
}
