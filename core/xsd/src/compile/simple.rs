//! Simple types (part 1, section 3.14).

use std::sync::Arc;

use tessera_xml::Error;

use super::files::Node;
use super::{Compiler, complex, facets};
use crate::model::{Content, Method, Type, TypeId};
use crate::values::{BUILT_IN, Facet, Relation, Simple, Variety};

/// A value may be tried against every member of a union, and of the unions in it.
const MOST_MEMBERS: usize = 256;
const LISTS: [(&str, &str); 3] = [
    ("NMTOKENS", "NMTOKEN"),
    ("IDREFS", "IDREF"),
    ("ENTITIES", "ENTITY"),
];

impl<'f> Compiler<'f> {
    pub(super) fn add_built_in_types(&mut self) {
        let any_type = self.add_type(complex::any_type());
        self.built_in.insert("anyType", any_type);
        for built_in in BUILT_IN {
            let atomic = Arc::new(Simple::new(Variety::Atomic(built_in)));
            self.add_built_in(built_in.name, built_in.base, Arc::clone(&atomic));
            if let Some((name, _)) = LISTS.iter().find(|(_, item)| *item == built_in.name) {
                let mut list = Simple::new(Variety::List(atomic));
                let not_empty = Facet::Length(Relation::AT_LEAST, 1);
                list.facets.push(Arc::new(not_empty));
                self.add_built_in(name, "anySimpleType", Arc::new(list));
            }
        }
    }

    pub(super) fn any_simple_type(&self) -> TypeId {
        self.built_in["anySimpleType"]
    }

    pub(super) fn simple_type(&mut self, definition: Node<'f>) -> Result<Type, Error> {
        let node = definition.child(&["restriction", "list", "union"]);
        let node = node.ok_or_else(|| definition.flaw("it is no restriction, list or union"))?;
        let (mut base, mut members) = (self.any_simple_type(), Vec::new());
        let simple = match node.kind() {
            "restriction" => {
                base = self.given_type(node, "base")?.unwrap_or(base);
                facets::restrict(&*self.part(node, base)?, node)?
            }
            "list" => {
                let item = self.given_type(node, "itemType")?.unwrap_or(base);
                let item = self.part(node, item)?;
                if item.has_list() {
                    return Err(node.flaw("its items cannot be lists"));
                }
                Arc::new(Simple::new(Variety::List(item)))
            }
            _ => {
                let named = node.attribute("memberTypes").unwrap_or_default();
                for name in named.split_ascii_whitespace() {
                    members.push(self.named_type(node, name)?);
                }
                members.extend(node.children(&["simpleType"]).map(|it| self.type_id(it)));
                let simple = members.iter().map(|&id| self.part(node, id));
                Arc::new(Simple::new(Variety::Union(
                    simple.collect::<Result<_, _>>()?,
                )))
            }
        };
        if simple.size() > MOST_MEMBERS {
            return Err(node.flaw("it is made of too many types"));
        }
        let base = Some((base, Method::Restriction));
        Ok(Type {
            members,
            ..Type::new(base, Content::Text(simple))
        })
    }

    /// The rules for the text of a type that `user` needs to be simple.
    pub(super) fn simple(&mut self, user: Node<'f>, id: TypeId) -> Result<Arc<Simple>, Error> {
        match &self.compiled(id)?.content {
            Content::Text(simple) if self.is_simple(id) => Ok(Arc::clone(simple)),
            _ => Err(user.flaw("it needs a simple type")),
        }
    }

    /// The base of a restriction, the item of a list or a member of a union.
    fn part(&mut self, derivation: Node<'f>, id: TypeId) -> Result<Arc<Simple>, Error> {
        if id == self.any_simple_type() {
            return Err(derivation.flaw("nothing can be made of xs:anySimpleType; use xs:string"));
        }
        self.require_derivable(derivation, id)?;
        self.simple(derivation, id)
    }

    fn add_built_in(&mut self, name: &'static str, base: &str, simple: Arc<Simple>) {
        let base = self.built_in.get(base).map(|&it| (it, Method::Restriction));
        let id = self.add_type(Type::new(base, Content::Text(simple)));
        self.built_in.insert(name, id);
    }
}
