//! Finding the element that fails a [probe](super::probes), in few turns of the validator.
//!
//! A probe makes the validator complain of sound elements too, and after a complaint it may pass
//! over those that follow. So where a turn settles nothing, each half is given a turn of its own.

use std::collections::{HashMap, HashSet};

use uppsala::NodeId;

use super::probes::is_nil;
use crate::{Element, Error, ns};

/// The most bytes to validate over all the turns after the first.
const BUDGET: usize = 1 << 27;

/// An element of the copy, and the one that it stands for.
pub(super) type Suspect<'d> = (NodeId, Element<'d>);

/// What one turn showed of some suspects.
pub(super) enum Verdict {
    Sound,
    /// One of them has this problem.
    Wrong(String),
    /// One of them may have hidden another.
    Unsettled,
}

struct Search<'a, 'd> {
    turn: &'a dyn Fn(&[Suspect<'d>]) -> Verdict,
    turns_left: usize,
}

pub(super) fn search<'d>(
    root: Element<'d>,
    suspects: &[Suspect<'d>],
    turn: &dyn Fn(&[Suspect<'d>]) -> Verdict,
) -> Result<(), Error> {
    if suspects.is_empty() {
        return Ok(());
    }
    let verdict = turn(suspects);
    if matches!(verdict, Verdict::Sound) {
        return Ok(());
    }
    let turns_left = BUDGET / root.range().len().max(1);
    let mut search = Search { turn, turns_left };
    let unlike = one_of_each(root, suspects);
    match (search.narrow(&unlike), verdict) {
        (Some(outcome @ Err(_)), _) => outcome,
        (_, Verdict::Wrong(problem)) => Err(root.invalid(problem)),
        (Some(outcome), _) => outcome,
        (None, _) => Err(root.invalid("it is too large and varied to check against this schema")),
    }
}

impl<'d> Search<'_, 'd> {
    /// Gives `None` if the turns run out.
    fn narrow(&mut self, suspects: &[Suspect<'d>]) -> Option<Result<(), Error>> {
        self.turns_left = self.turns_left.checked_sub(1)?;
        Some(match ((self.turn)(suspects), suspects) {
            (Verdict::Wrong(problem), [(_, culprit)]) => Err(culprit.invalid(problem)),
            (Verdict::Sound, _) | (_, [] | [_]) => Ok(()),
            _ => {
                let (front, back) = suspects.split_at(suspects.len() / 2);
                match self.narrow(front)? {
                    Ok(()) => self.narrow(back)?,
                    wrong => wrong,
                }
            }
        })
    }
}

/// Drops each suspect that must fare as an earlier one does. The names and types on the way to an
/// element settle its declaration (XML Schema part 1, "Element Declarations Consistent").
fn one_of_each<'d>(root: Element<'d>, suspects: &[Suspect<'d>]) -> Vec<Suspect<'d>> {
    let (mut kinds, mut kind_of) = (HashMap::new(), HashMap::new());
    for element in root.descendants() {
        let parent = element.ancestors().nth(1);
        let above = parent.and_then(|it| kind_of.get(&it.id()).copied());
        let attributes = element.attribute_names().zip(element.attributes());
        let telling = attributes
            .filter(|&(name, _)| name == (ns::XSI, "type") || is_nil(element))
            .map(|(name, attribute)| (name, &*attribute.value));
        let kind = (
            (above, element.namespace(), element.name()),
            Vec::from_iter(telling),
            Vec::from_iter(element.declarations()),
        );
        let next = kinds.len();
        kind_of.insert(element.id(), *kinds.entry(kind).or_insert(next));
    }
    let mut seen = HashSet::new();
    let is_new = |(_, element): &Suspect<'d>| seen.insert(kind_of.get(&element.id()));
    suspects.iter().copied().filter(is_new).collect()
}
