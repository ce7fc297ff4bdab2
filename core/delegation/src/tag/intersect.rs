//! Exact intersection.

use std::sync::Arc;

use super::{Budget, Pattern, Test};
use crate::Error;

pub(super) fn intersect(
    left: &Pattern,
    right: &Pattern,
    budget: &mut Budget,
) -> Result<Pattern, Error> {
    budget.spend(left.steps().max(right.steps()))?;
    Ok(match (left, right) {
        (Pattern::All, other) | (other, Pattern::All) => keep(other, budget)?,
        (Pattern::Set(members), other @ Pattern::Set(_)) => distribute(members, other, budget)?,
        (Pattern::Set(members), other) | (other, Pattern::Set(members)) => {
            distribute(Pattern::candidates(members, other), other, budget)?
        }
        (Pattern::Atom(one), Pattern::Atom(other)) if one == other => left.clone(),
        (atom @ Pattern::Atom(string), Pattern::Strings(tests))
        | (Pattern::Strings(tests), atom @ Pattern::Atom(string))
            if tests.iter().all(|test| test.passes(string)) =>
        {
            atom.clone()
        }
        (Pattern::Strings(one), Pattern::Strings(other)) => conjoin(one, other),
        (Pattern::List(one), Pattern::List(other)) => lists(one, other, budget)?,
        _ => Pattern::nothing(),
    })
}

/// Sharing a subtree is free now, but sorting or printing the result later walks it, so it is paid for.
fn keep(pattern: &Pattern, budget: &mut Budget) -> Result<Pattern, Error> {
    if let Pattern::List(children) | Pattern::Set(children) = pattern {
        for child in children.iter() {
            budget.spend(child.steps())?;
            keep(child, budget)?;
        }
    }
    Ok(pattern.clone())
}

fn distribute(members: &[Pattern], other: &Pattern, budget: &mut Budget) -> Result<Pattern, Error> {
    members
        .iter()
        .map(|member| intersect(member, other, budget))
        .collect::<Result<_, _>>()
        .map(Pattern::set)
}

/// The shorter list says nothing about the positions that it lacks.
fn lists(one: &[Pattern], other: &[Pattern], budget: &mut Budget) -> Result<Pattern, Error> {
    let mut items = Vec::new();
    for position in 0..one.len().max(other.len()) {
        let (left, right) = (one.get(position), other.get(position));
        let item = intersect(
            left.unwrap_or(&Pattern::All),
            right.unwrap_or(&Pattern::All),
            budget,
        )?;
        if item.is_nothing() {
            return Ok(item);
        }
        items.push(item);
    }
    Ok(Pattern::List(items.into()))
}

/// Merges tests of one kind and keeps those of different kinds side by side, so there are at most six.
fn conjoin(one: &[Test], other: &[Test]) -> Pattern {
    let mut tests = one.to_vec();
    for new in other {
        let kin = tests.iter_mut().find(|old| match (&**old, new) {
            (Test::Prefix(_), Test::Prefix(_)) => true,
            (Test::Range(old), Test::Range(new)) => old.order == new.order,
            _ => false,
        });
        let Some(old) = kin else {
            tests.push(new.clone());
            continue;
        };
        let merged = match (&*old, new) {
            (Test::Prefix(short), Test::Prefix(long))
            | (Test::Prefix(long), Test::Prefix(short))
                if long.starts_with(short) =>
            {
                Some(Test::Prefix(Arc::clone(long)))
            }
            (Test::Range(old), Test::Range(new)) => old.intersect(new).map(Test::Range),
            _ => None,
        };
        match merged {
            Some(merged) => *old = merged,
            None => return Pattern::nothing(),
        }
    }
    tests.sort_unstable();
    Pattern::Strings(tests.into())
}
