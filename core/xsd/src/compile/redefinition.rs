//! What `xs:redefine` may make of a definition (part 1, section 4.2.2).

use tessera_xml::Error;

use super::files::Node;
use super::{Compiler, complex};
use crate::content::Particle;
use crate::model::{Content, Type};

impl<'f> Compiler<'f> {
    /// Checks that each builds on its original. A group that does not must narrow it: those are
    /// returned with their originals, both as types, to be compared once the model is whole.
    pub(super) fn redefinitions(&mut self) -> Result<Vec<(Node<'f>, Type, Type)>, Error> {
        let mut narrowed = Vec::new();
        for (original, node) in self.globals.redefinitions() {
            let uses = self.uses_of(original, node);
            match (node.kind(), &uses[..]) {
                _ if node.kind() != original.kind() => {
                    return Err(node.flaw(format!("it redefines a {}", original.kind())));
                }
                ("group" | "attributeGroup", []) => {
                    narrowed.push((node, self.as_type(node)?, self.as_type(original)?));
                }
                (_, &[only]) if complex::counts(only)? == (1, 1) => {}
                (_, []) => return Err(node.flaw("its base must be the type that it redefines")),
                _ => return Err(node.flaw("it may hold what it redefines only exactly once")),
            }
        }
        Ok(narrowed)
    }

    /// The parts of `node` that have `original` as their base, or refer to it.
    fn uses_of(&self, original: Node<'f>, node: Node<'f>) -> Vec<Node<'f>> {
        let names = |kind, part, attribute| {
            let found = self.globals.follow(kind, part, attribute);
            found.is_ok_and(|it| it.origin() == original.origin())
        };
        let mut uses = Vec::new();
        for part in node.parts() {
            match part.kind() {
                "group" | "attributeGroup" if names(part.kind(), part, "ref") => uses.push(part),
                "restriction" | "extension" if names("type", part, "base") => uses.push(part),
                "simpleContent" | "complexContent" | "sequence" | "choice" => {
                    uses.extend(self.uses_of(original, part));
                }
                _ => {}
            }
        }
        uses
    }

    /// A type that consists of this group or attribute group.
    fn as_type(&mut self, group: Node<'f>) -> Result<Type, Error> {
        let holding = |term| {
            let (particle, mixed) = (Particle::new(term, 1, 1), false);
            Type::new(None, Content::Elements { particle, mixed })
        };
        Ok(match group.kind() {
            "group" => holding(self.named_group(group)?),
            _ => self
                .attribute_group(group)?
                .given_to(holding(complex::nothing())),
        })
    }
}
