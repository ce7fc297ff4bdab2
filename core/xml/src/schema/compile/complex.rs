//! Complex types and their content models (part 1, sections 3.4.2 and 3.7 to 3.9).

use std::sync::Arc;

use super::files::Node;
use super::{Compiler, DEEPEST, elements};
use crate::schema::content::{Leaf, Order, Particle, Term, UNBOUNDED};
use crate::schema::model::{ANY_TYPE, Content, Method, Process, Type, Wildcard};
use crate::{Error, Quoted};

const GROUPS: [&str; 4] = ["sequence", "choice", "all", "group"];
const PARTICLES: [&str; 6] = ["sequence", "choice", "all", "group", "element", "any"];
/// Each child may be offered to every particle of its parent's type.
const MOST_PARTICLES: usize = 100_000;

impl<'f> Compiler<'f> {
    pub(super) fn complex_type(&mut self, node: Node<'f>) -> Result<Type, Error> {
        let wrapper = node.child(&["simpleContent", "complexContent"]);
        let derivation = wrapper.and_then(|it| it.child(&["extension", "restriction"]));
        let is_simple = wrapper.is_some_and(|it| it.kind() == "simpleContent");
        let base = match derivation {
            Some(body) if is_simple => Some(self.named_type(body, body.required("base")?)?),
            Some(body) => {
                let base = self.named_type(body, body.required("base")?);
                self.flaws.or_ignore(base)
            }
            None if wrapper.is_some() => return Err(node.flaw("its content has no base")),
            None => None,
        };
        let body = derivation.unwrap_or(node);
        let (base_id, method) = match (base, body.kind()) {
            (Some(base), "extension") => (base, Method::Extension),
            _ => (base.unwrap_or(ANY_TYPE), Method::Restriction),
        };
        let base = self.compiled(base_id)?;
        let content = if is_simple {
            self.simple_content(body, &base)?
        } else {
            let mixed = wrapper.and_then(|it| it.flag("mixed"));
            let mixed = mixed.or(node.flag("mixed")) == Some(true);
            let inherited = (method == Method::Extension).then_some(&base.content);
            self.complex_content(body, mixed, inherited)?
        };
        let mut kind = Type::new(Some((base_id, method)), content);
        kind.is_abstract = node.flag("abstract") == Some(true);
        kind.blocked = elements::blocked(node);
        // An attribute after the content's end tag is misplaced, but plainly meant.
        let parents = Vec::from_iter(derivation.into_iter().chain([node]));
        self.attributes(&parents).give_to(&mut kind, &base, method);
        Ok(kind)
    }

    fn simple_content(&mut self, body: Node<'f>, base: &Type) -> Result<Content, Error> {
        let inherited = match (body.child(&["simpleType"]), &base.content) {
            (Some(in_place), _) => {
                let id = self.type_id(in_place);
                self.simple(in_place, id)?
            }
            (None, Content::Text(simple)) => Arc::clone(simple),
            (None, Content::Elements { mixed: true, .. }) => self.simple(body, ANY_TYPE)?,
            (None, _) => return Err(body.flaw("its base has no text")),
        };
        self.restrict(&inherited, body).map(Content::Text)
    }

    fn complex_content(
        &mut self,
        body: Node<'f>,
        mixed: bool,
        inherited: Option<&Content>,
    ) -> Result<Content, Error> {
        let own = match body.children(&GROUPS).last() {
            Some(group) => self.particle(group)?,
            None => Particle::new(nothing(), 1, 1),
        };
        let (particle, mixed) = match (inherited, own.group()) {
            (None, _) => (own, mixed),
            (Some(Content::Elements { particle, .. }), None) if mixed => (particle.clone(), true),
            (Some(inherited), None) => return Ok(inherited.clone()),
            (Some(Content::Text(_)), Some(_)) => {
                return Err(body.flaw("its base has simple content, so it can have no elements"));
            }
            (Some(Content::Elements { particle, .. }), Some(group)) => {
                let theirs = particle.group().and_then(|it| it.unordered());
                let term = match theirs.zip(group.unordered()) {
                    Some((theirs, ours)) => Term::group(Order::All, [theirs, ours].concat()),
                    None => Term::group(Order::Sequence, vec![particle.clone(), own]),
                };
                (Particle::new(bounded(body, term)?, 1, 1), mixed)
            }
        };
        Ok(Content::Elements { particle, mixed })
    }

    fn particle(&mut self, node: Node<'f>) -> Result<Particle, Error> {
        let term = match node.kind() {
            "element" => Term::Leaf(Leaf::Element(self.particle_element(node))),
            "any" => Term::Leaf(Leaf::Any(self.wildcard(node))),
            "group" => self.named_group(node)?,
            _ => self.group(node)?,
        };
        let counts = ["minOccurs", "maxOccurs"].map(|it| count(node, it));
        let [min, max] = counts.map(|it| self.flaws.or_ignore(it).unwrap_or(1));
        Ok(match max {
            0 => Particle::new(term, 0, 0),
            _ => Particle::new(term, min, max.max(min)),
        })
    }

    fn named_group(&mut self, reference: Node<'f>) -> Result<Term, Error> {
        let definition = self.globals.follow("group", reference, "ref");
        let Some(definition) = self.flaws.or_ignore(definition) else {
            return Ok(nothing());
        };
        if let Some(known) = self.groups.get(&definition.key()) {
            return known.clone();
        }
        let term = self.group(definition.child(&GROUPS[..3]).unwrap_or(definition));
        self.groups.insert(definition.key(), term.clone());
        term
    }

    fn group(&mut self, node: Node<'f>) -> Result<Term, Error> {
        let order = match node.kind() {
            "choice" => Order::Choice,
            "all" => Order::All,
            _ => Order::Sequence,
        };
        let particles = self.within(node, |compiler| {
            let particles = node.children(&PARTICLES).map(|it| compiler.particle(it));
            particles.collect()
        })?;
        bounded(node, Term::group(order, particles))
    }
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

fn nothing() -> Term {
    Term::group(Order::Sequence, Vec::new())
}

fn bounded(node: Node<'_>, term: Term) -> Result<Term, Error> {
    match term.extent() {
        (..=DEEPEST, ..=MOST_PARTICLES) => Ok(term),
        _ => Err(node.flaw("its content model is too large")),
    }
}

fn count(node: Node<'_>, attribute: &str) -> Result<u64, Error> {
    match node.attribute(attribute).unwrap_or("1") {
        "unbounded" if attribute == "maxOccurs" => Ok(UNBOUNDED),
        text => super::simple::count(text)
            .map(|it| it as u64)
            .ok_or_else(|| node.flaw(format!("{attribute} is {}, not a count", Quoted(text)))),
    }
}
