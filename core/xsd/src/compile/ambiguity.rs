//! Each child must belong to one particle, and have one type: "Unique Particle Attribution" and
//! "Element Declarations Consistent" (part 1, section 3.8.6).

use std::collections::BTreeMap;

use crate::content::{Group, Leaf, Order, Particle, Term};
use crate::model::{Content, Model, Name, NameRef, Type, TypeId, Wildcard};

/// Leaves that could take a child at one point, each with its number in the content model.
#[derive(Clone, Default)]
struct Candidates<'m> {
    elements: BTreeMap<NameRef<'m>, usize>,
    wildcards: BTreeMap<usize, &'m Wildcard>,
}

/// The leaves of a particle that could take its first child, and those that could take one more
/// where it could also end.
#[derive(Default)]
struct Edges<'m> {
    first: Candidates<'m>,
    further: Candidates<'m>,
}

struct Analysis<'m> {
    model: &'m Model,
    leaves: usize,
    types: BTreeMap<NameRef<'m>, TypeId>,
}

pub(super) fn check(model: &Model, kind: &Type) -> Result<(), String> {
    let Content::Elements { particle, .. } = &kind.content else {
        return Ok(());
    };
    let mut analysis = Analysis {
        model,
        leaves: 0,
        types: BTreeMap::new(),
    };
    analysis.particle(particle).map(drop)
}

impl<'m> Analysis<'m> {
    fn particle(&mut self, particle: &'m Particle) -> Result<Edges<'m>, String> {
        let mut edges = match &particle.term {
            Term::Leaf(leaf) => self.leaf(leaf)?,
            Term::Group(group) => self.group(group)?,
        };
        if particle.max > 1 {
            edges.further.require_apart(&edges.first)?;
            // With an exact count, there is never a choice between another round and what follows.
            if particle.min < particle.max {
                edges.further.add(edges.first.clone());
            }
        }
        Ok(edges)
    }

    fn leaf(&mut self, leaf: &'m Leaf) -> Result<Edges<'m>, String> {
        self.leaves += 1;
        let mut edges = Edges::default();
        match leaf {
            Leaf::Any(wildcard) => drop(edges.first.wildcards.insert(self.leaves, wildcard)),
            Leaf::Element(id) => {
                for declaration in self.model.standing_for(*id) {
                    let (name, kind) = (declaration.name.borrowed(), declaration.kind);
                    if *self.types.entry(name).or_insert(kind) != kind {
                        return Err(format!(
                            "it declares {} twice, so both must name the same type",
                            declaration.name
                        ));
                    }
                    edges.first.elements.insert(name, self.leaves);
                }
            }
        }
        Ok(edges)
    }

    fn group(&mut self, group: &'m Group) -> Result<Edges<'m>, String> {
        let (mut whole, mut at_start) = (Edges::default(), true);
        for particle in &group.particles {
            let Edges { first, further } = self.particle(particle)?;
            if group.order != Order::Sequence {
                whole.first.require_apart(&first)?;
                whole.first.add(first);
                whole.further.add(further);
                continue;
            }
            whole.further.require_apart(&first)?;
            if at_start {
                whole.first.add(first.clone());
            }
            if particle.min == 0 {
                whole.further.add(first);
                whole.further.add(further);
            } else {
                (whole.further, at_start) = (further, false);
            }
        }
        Ok(whole)
    }
}

impl Candidates<'_> {
    fn add(&mut self, other: Self) {
        self.elements.extend(other.elements);
        self.wildcards.extend(other.wildcards);
    }

    fn require_apart(&self, other: &Self) -> Result<(), String> {
        let clash = |what: &dyn std::fmt::Display| {
            Err(format!(
                "its content is ambiguous: {what} could belong to either of two particles"
            ))
        };
        for (&name, leaf) in &other.elements {
            let is_declared = self.elements.get(&name).is_some_and(|it| it != leaf);
            if is_declared || self.wildcards.values().any(|it| it.admits(name.0)) {
                return clash(&Name::new(name));
            }
        }
        for (leaf, wildcard) in &other.wildcards {
            let mut others = self.wildcards.iter().filter(|(it, _)| *it != leaf);
            if let Some(&name) = self.elements.keys().find(|it| wildcard.admits(it.0)) {
                return clash(&Name::new(name));
            } else if others.any(|(_, it)| it.overlaps(wildcard)) {
                return clash(&"what a wildcard takes");
            }
        }
        Ok(())
    }
}
