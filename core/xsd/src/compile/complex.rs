//! Complex types and their content models (part 1, sections 3.4.2 and 3.7 to 3.9).

use std::sync::Arc;

use tessera_xml::{Error, Quoted};

use super::files::Node;
use super::{Compiler, DEEPEST, attributes, elements, facets};
use crate::content::{Leaf, Order, Particle, Term, UNBOUNDED};
use crate::model::{ANY_TYPE, Content, Method, Process, Type, TypeId, Wildcard};

const GROUPS: [&str; 4] = ["sequence", "choice", "all", "group"];
const PARTICLES: [&str; 6] = ["sequence", "choice", "all", "group", "element", "any"];
/// Each child may be offered to every particle of its parent's type.
const MOST_PARTICLES: usize = 100_000;

impl<'f> Compiler<'f> {
    pub(super) fn complex_type(&mut self, node: Node<'f>) -> Result<Type, Error> {
        let wrapper = node.child(&["simpleContent", "complexContent"]);
        let derivation = wrapper.and_then(|it| it.child(&["extension", "restriction"]));
        let body = derivation.unwrap_or(node);
        let base_id = match derivation {
            Some(body) => self.named_type(body, body.required("base")?)?,
            None => ANY_TYPE,
        };
        self.require_derivable(body, base_id)?;
        let method = match body.kind() {
            "extension" => Method::Extension,
            _ => Method::Restriction,
        };
        let base = self.compiled(base_id)?;
        let content = if wrapper.is_some_and(|it| it.kind() == "simpleContent") {
            self.simple_content(body, base_id, &base.content)?
        } else if self.is_simple(base_id) {
            return Err(body.flaw("its base is a simple type, so it needs xs:simpleContent"));
        } else {
            let mixed = wrapper.and_then(|it| it.flag("mixed"));
            let mixed = mixed.or(node.flag("mixed")) == Some(true);
            let particle = match body.child(&GROUPS) {
                Some(group) => self.particle(group)?,
                None => Particle::new(nothing(), 1, 1),
            };
            match method {
                Method::Extension => extend(body, &base.content, particle, mixed)?,
                _ => Content::Elements { particle, mixed },
            }
        };
        let mut attributes = self.attributes(body)?;
        let inherited = attributes.inherit(&base, method);
        inherited.map_err(|problem| body.flaw(problem))?;
        Ok(attributes.given_to(Type {
            is_abstract: node.flag("abstract") == Some(true),
            blocked: elements::forbidden(node, "block"),
            ..Type::new(Some((base_id, method)), content)
        }))
    }

    pub(super) fn named_group(&mut self, definition: Node<'f>) -> Result<Term, Error> {
        if let Some(known) = self.groups.get(&definition.origin()) {
            return Ok(known.clone());
        }
        let term = self.group(definition.child(&GROUPS).unwrap_or(definition))?;
        self.groups.insert(definition.origin(), term.clone());
        Ok(term)
    }

    /// Part 1, section 3.4.3, clause 2.
    fn simple_content(
        &mut self,
        body: Node<'f>,
        base_id: TypeId,
        base: &Content,
    ) -> Result<Content, Error> {
        if body.kind() == "restriction" && self.is_simple(base_id) {
            return Err(body.flaw(
                "its base is a simple type; restrict that in an xs:simpleType, and extend it here",
            ));
        }
        let in_place = body.child(&["simpleType"]).map(|definition| {
            let id = self.type_id(definition);
            self.simple(definition, id)
        });
        let inherited = match (in_place.transpose()?, base) {
            (None, Content::Text(simple)) => Arc::clone(simple),
            (Some(own), Content::Text(simple)) if own.narrows(simple) => own,
            (Some(_), Content::Text(_)) => {
                return Err(body.flaw("its simple type does not restrict that of its base"));
            }
            (
                Some(own),
                Content::Elements {
                    particle,
                    mixed: true,
                },
            ) if particle.min == 0 => own,
            _ => return Err(body.flaw("its base has no simple content")),
        };
        facets::restrict(&inherited, body).map(Content::Text)
    }

    fn particle(&mut self, node: Node<'f>) -> Result<Particle, Error> {
        let term = match node.kind() {
            "element" => Term::Leaf(Leaf::Element(self.particle_element(node)?)),
            "any" => Term::Leaf(Leaf::Any(attributes::wildcard(node))),
            "group" => self.named_group(self.globals.follow("group", node, "ref")?)?,
            _ => self.group(node)?,
        };
        let (min, max) = counts(node)?;
        let particle = Particle::new(term, min, max);
        if particle.is_unordered() && max > 1 {
            return Err(node.flaw("an xs:all cannot repeat"));
        }
        Ok(particle)
    }

    /// Part 1, section 3.8.6, "All Group Limited", applies here.
    fn group(&mut self, node: Node<'f>) -> Result<Term, Error> {
        let order = match node.kind() {
            "choice" => Order::Choice,
            "all" => Order::All,
            _ => Order::Sequence,
        };
        let particles = self.within(node, |compiler| {
            let compile = |child: Node<'f>| match compiler.particle(child)? {
                it if it.is_unordered() => {
                    Err(child.flaw("an xs:all must be a type's whole content"))
                }
                it if order == Order::All && it.max > 1 => {
                    Err(child.flaw("in an xs:all, no element can repeat"))
                }
                it => Ok(it),
            };
            node.children(&PARTICLES).map(compile).collect()
        })?;
        bounded(node, Term::group(order, particles))
    }
}

/// Part 1, section 3.4.2, and section 3.4.6, "Derivation Valid (Extension)".
fn extend(body: Node<'_>, base: &Content, own: Particle, mixed: bool) -> Result<Content, Error> {
    let adds_elements = own.group().is_some();
    let problem = match base {
        _ if !adds_elements && !mixed => return Ok(base.clone()),
        Content::Text(_) if !adds_elements => return Ok(base.clone()),
        Content::Text(_) => "its base has simple content, so it can have no elements",
        Content::Elements {
            particle,
            mixed: theirs,
        } => match particle.leaves().is_empty() {
            true if mixed || !theirs => {
                return Ok(Content::Elements {
                    particle: own,
                    mixed,
                });
            }
            _ if mixed != *theirs => "it must be mixed if and only if its base is",
            _ if !adds_elements => return Ok(base.clone()),
            _ if particle.is_unordered() || own.is_unordered() => {
                "an xs:all must be a type's whole content, so it cannot be extended or added"
            }
            _ => {
                let term = Term::group(Order::Sequence, vec![particle.clone(), own]);
                let particle = Particle::new(bounded(body, term)?, 1, 1);
                return Ok(Content::Elements { particle, mixed });
            }
        },
    };
    Err(body.flaw(problem))
}

/// `xs:anyType` (part 1, section 3.4.7).
pub(super) fn any_type() -> Type {
    let anything = Wildcard::any(Process::Lax);
    let particle = Particle::new(Term::Leaf(Leaf::Any(anything.clone())), 0, UNBOUNDED);
    let mixed = true;
    Type {
        other_attributes: Some(anything),
        ..Type::new(None, Content::Elements { particle, mixed })
    }
}

pub(super) fn nothing() -> Term {
    Term::group(Order::Sequence, Vec::new())
}

fn bounded(node: Node<'_>, term: Term) -> Result<Term, Error> {
    match term.extent() {
        (..=DEEPEST, ..=MOST_PARTICLES) => Ok(term),
        _ => Err(node.flaw("its content model is too large")),
    }
}

/// Its `minOccurs` and `maxOccurs`.
pub(super) fn counts(node: Node<'_>) -> Result<(u64, u64), Error> {
    let count = |attribute| match node.attribute(attribute).unwrap_or("1") {
        "unbounded" if attribute == "maxOccurs" => Ok(UNBOUNDED),
        text => facets::count(text)
            .map(|it| it as u64)
            .ok_or_else(|| node.flaw(format!("{attribute} is {}, not a count", Quoted(text)))),
    };
    match (count("minOccurs")?, count("maxOccurs")?) {
        (min, max) if min > max => Err(node.flaw("its minOccurs is above its maxOccurs")),
        counts => Ok(counts),
    }
}
