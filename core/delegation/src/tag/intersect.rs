//! Exact intersection.

use std::sync::Arc;

use super::{Budget, Node, Test};
use crate::Error;

pub(super) fn intersect(left: &Node, right: &Node, budget: &mut Budget) -> Result<Node, Error> {
    budget.spend(left.steps().max(right.steps()))?;
    Ok(match (left, right) {
        (Node::All, other) | (other, Node::All) => keep(other, budget)?,
        (Node::Set(members), other @ Node::Set(_)) => distribute(members, other, budget)?,
        (Node::Set(members), other) | (other, Node::Set(members)) => {
            distribute(Node::candidates(members, other), other, budget)?
        }
        (Node::Atom(one), Node::Atom(other)) if one == other => left.clone(),
        (atom @ Node::Atom(string), Node::Strings(tests))
        | (Node::Strings(tests), atom @ Node::Atom(string))
            if tests.iter().all(|test| test.passes(string)) =>
        {
            atom.clone()
        }
        (Node::Strings(one), Node::Strings(other)) => conjoin(one, other),
        (Node::List(one), Node::List(other)) => lists(one, other, budget)?,
        _ => Node::nothing(),
    })
}

/// Sharing a subtree is free now, but sorting or printing the result later walks it, so it is paid for.
fn keep(node: &Node, budget: &mut Budget) -> Result<Node, Error> {
    if let Node::List(children) | Node::Set(children) = node {
        for child in children.iter() {
            budget.spend(child.steps())?;
            keep(child, budget)?;
        }
    }
    Ok(node.clone())
}

fn distribute(members: &[Node], other: &Node, budget: &mut Budget) -> Result<Node, Error> {
    members
        .iter()
        .map(|member| intersect(member, other, budget))
        .collect::<Result<_, _>>()
        .map(Node::set)
}

/// The shorter list says nothing about the positions that it lacks.
fn lists(one: &[Node], other: &[Node], budget: &mut Budget) -> Result<Node, Error> {
    let mut items = Vec::new();
    for position in 0..one.len().max(other.len()) {
        let (left, right) = (one.get(position), other.get(position));
        let item = intersect(
            left.unwrap_or(&Node::All),
            right.unwrap_or(&Node::All),
            budget,
        )?;
        if item.is_nothing() {
            return Ok(item);
        }
        items.push(item);
    }
    Ok(Node::List(items.into()))
}

/// Merges tests of one kind and keeps those of different kinds side by side, so there are at most six.
fn conjoin(one: &[Test], other: &[Test]) -> Node {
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
            None => return Node::nothing(),
        }
    }
    tests.sort_unstable();
    Node::Strings(tests.into())
}
