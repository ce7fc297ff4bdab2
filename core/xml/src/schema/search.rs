//! Finding the element that fails a [probe](super::probes), in few turns of the validator.
//!
//! A probe makes the validator complain of sound elements too, and after a complaint it may pass
//! over those that follow. So where a turn settles nothing, each half is given a turn of its own,
//! on an excerpt around it.

use std::collections::{HashMap, HashSet};

use uppsala::{Document as Tree, NodeId};

use super::Schema;
use super::excerpt::Excerpt;
use super::probes::is_nil;
use crate::{Element, Error, ns};

/// The turns after the first may cover this many bytes, and the document this many times.
const BUDGET: (usize, usize) = (16 << 20, 2);
/// How many of an element's children an excerpt leaves alone, at the first try and the second.
const SPARED: [usize; 2] = [0, 16];

/// Probes these nodes of the tree.
type Turn<'a> = dyn Fn(Tree<'_>, &[NodeId]) -> Verdict + 'a;

/// What one turn showed of some suspects.
pub(super) enum Verdict {
    Sound,
    /// One of them has this problem.
    Wrong(String),
    /// One of them may have hidden another.
    Unsettled,
}

struct Search<'a> {
    schema: &'a Schema,
    turn: &'a Turn<'a>,
    bytes_left: usize,
}

/// `whole` stands for `root`.
pub(super) fn search(
    schema: &Schema,
    whole: &Excerpt<'_>,
    root: Element<'_>,
    suspects: &[Element<'_>],
    turn: &Turn<'_>,
) -> Result<(), Error> {
    if suspects.is_empty() {
        return Ok(());
    }
    let verdict = turn(whole.tree.clone(), &whole.nodes_of(suspects));
    if matches!(verdict, Verdict::Sound) {
        return Ok(());
    }
    let bytes_left = BUDGET.0 + BUDGET.1 * root.range().len();
    let mut search = Search {
        schema,
        turn,
        bytes_left,
    };
    match (search.narrow(whole, &one_of_each(root, suspects)), verdict) {
        (Some(outcome @ Err(_)), _) => outcome,
        (_, Verdict::Wrong(problem)) => Err(root.invalid(problem)),
        (Some(outcome), _) => outcome,
        (None, _) => Err(root.invalid("it is too large and varied to check against this schema")),
    }
}

impl Search<'_> {
    /// Gives `None` if the budget runs out.
    fn narrow(
        &mut self,
        outer: &Excerpt<'_>,
        suspects: &[Element<'_>],
    ) -> Option<Result<(), Error>> {
        let mut tries = SPARED
            .iter()
            .filter(|_| !self.schema.names.wildcard_may_lead)
            .map_while(|&spared| outer.around(suspects, spared));
        let shorter = tries.find(|it| self.schema.errors(&it.tree).is_empty());
        let excerpt = shorter.as_ref().unwrap_or(outer);
        self.bytes_left = self.bytes_left.checked_sub(excerpt.size())?;

        let verdict = (self.turn)(excerpt.tree.clone(), &excerpt.nodes_of(suspects));
        Some(match (verdict, suspects) {
            (Verdict::Wrong(problem), [culprit]) => Err(culprit.invalid(problem)),
            (Verdict::Sound, _) | (_, [] | [_]) => Ok(()),
            _ => {
                let (front, back) = suspects.split_at(suspects.len() / 2);
                match self.narrow(excerpt, front)? {
                    Ok(()) => self.narrow(excerpt, back)?,
                    wrong => wrong,
                }
            }
        })
    }
}

/// Drops each suspect that must fare as an earlier one does. The names and types on the way to an
/// element settle its declaration (XML Schema part 1, "Element Declarations Consistent").
fn one_of_each<'d>(root: Element<'d>, suspects: &[Element<'d>]) -> Vec<Element<'d>> {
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
    let is_new = |element: &Element<'d>| seen.insert(kind_of.get(&element.id()));
    suspects.iter().copied().filter(is_new).collect()
}
