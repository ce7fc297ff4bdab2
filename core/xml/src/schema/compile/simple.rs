//! Simple types and their facets (part 1, section 3.14, and part 2, section 4.3).

use std::num::IntErrorKind;
use std::sync::Arc;

use super::files::Node;
use super::{Compiler, complex};
use crate::schema::model::{ANY_TYPE, Content, Method, Type, TypeId};
use crate::schema::values::{
    BUILT_IN, Context, Facet, Pattern, Primitive, Relation, Simple, Spaces, Variety,
};
use crate::{Error, Quoted};

/// A value may be tried against every member of a union, and of the unions in it.
const MOST_MEMBERS: usize = 256;
const LISTS: [(&str, &str); 3] = [
    ("NMTOKENS", "NMTOKEN"),
    ("IDREFS", "IDREF"),
    ("ENTITIES", "ENTITY"),
];

impl<'f> Compiler<'f> {
    pub(super) fn add_built_in_types(&mut self) {
        let any_type = self.add_type(Ok(complex::any_type()));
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

    fn any_simple_type(&self) -> TypeId {
        self.built_in["anySimpleType"]
    }

    pub(super) fn simple_type(&mut self, definition: Node<'f>) -> Result<Type, Error> {
        let node = definition.child(&["restriction", "list", "union"]);
        let node = node.ok_or_else(|| definition.flaw("it is no restriction, list or union"))?;
        let (mut base, mut members) = (self.any_simple_type(), Vec::new());
        let simple = match node.kind() {
            "restriction" => {
                base = self.part(node, "base");
                let inherited = self.simple(node, base)?;
                self.restrict(&inherited, node)?
            }
            "list" => {
                let item = self.part(node, "itemType");
                Arc::new(Simple::new(Variety::List(self.simple(node, item)?)))
            }
            _ => {
                let named = node.attribute("memberTypes").unwrap_or_default();
                for name in named.split_ascii_whitespace() {
                    let member = self.named_type(node, name);
                    members.extend(self.flaws.or_ignore(member));
                }
                members.extend(node.children(&["simpleType"]).map(|it| self.type_id(it)));
                let simple = members.iter().map(|&id| self.simple(node, id));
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
        let id = if id == ANY_TYPE {
            self.any_simple_type()
        } else {
            id
        };
        match &self.compiled(id)?.content {
            Content::Text(simple) => Ok(Arc::clone(simple)),
            Content::Elements { .. } => Err(user.flaw("it needs a simple type")),
        }
    }

    /// `base`, with the facets that are the children of `node`.
    pub(super) fn restrict(&mut self, base: &Simple, node: Node<'f>) -> Result<Arc<Simple>, Error> {
        let mut simple = base.clone();
        let spaces = node.child(&["whiteSpace"]).map(spaces);
        if let Some(spaces) = spaces.and_then(|it| self.flaws.or_ignore(it)) {
            simple.spaces = simple.spaces.max(spaces);
        }
        // Lengths come before patterns, which cost more on a long text.
        let mut facets = Vec::new();
        for facet in node.parts() {
            facets.extend(self.limit(base, facet)?);
        }
        facets.extend(self.enumeration(base, node));
        facets.extend(patterns(node)?);
        simple.facets.extend(facets.into_iter().map(Arc::new));
        Ok(Arc::new(simple))
    }

    /// A bound that cannot be read fails its type, since it may be all that limits an amount.
    fn limit(&mut self, base: &Simple, node: Node<'f>) -> Result<Option<Facet>, Error> {
        let text = node.attribute("value").unwrap_or_default();
        let unfit = || node.flaw(format!("{} cannot limit this type", Quoted(text)));
        let length = |relation| Some(Facet::Length(relation, count(text)?));
        let scale = match base.variety {
            Variety::Atomic(built_in) => built_in.scale(),
            Variety::List(_) | Variety::Union(_) => Primitive::Decimal,
        };
        let bound = |relation| {
            let limit = scale.read(text, &|_| None).ok_or_else(unfit);
            limit.map(|it| Some(Facet::Bound(relation, it, text.into())))
        };
        let facet = match node.kind() {
            "length" => length(Relation::EXACTLY),
            "minLength" => length(Relation::AT_LEAST),
            "maxLength" => length(Relation::AT_MOST),
            "minInclusive" => bound(Relation::AT_LEAST)?,
            "maxInclusive" => bound(Relation::AT_MOST)?,
            "minExclusive" => bound(Relation::ABOVE)?,
            "maxExclusive" => bound(Relation::BELOW)?,
            "totalDigits" => count(text).map(Facet::TotalDigits),
            "fractionDigits" => count(text).map(Facet::FractionDigits),
            _ => return Ok(None),
        };
        Ok(self.flaws.or_ignore(facet.ok_or_else(unfit)))
    }

    fn enumeration(&mut self, base: &Simple, restriction: Node<'f>) -> Option<Facet> {
        let (nodes, text) = listed(restriction, "enumeration", ", ")?;
        let values = nodes.into_iter().filter_map(|(node, text)| {
            let namespaces = |prefix: &str| node.element.namespace_of(prefix);
            let value = base.read(text, &mut Context::new(&namespaces));
            value.map_err(|it| self.flaws.note(node.flaw(it))).ok()
        });
        Some(Facet::Enumeration(values.collect(), text))
    }

    /// The base of a restriction, or the item of a list.
    fn part(&mut self, node: Node<'f>, attribute: &str) -> TypeId {
        let missing = || node.flaw(format!("the attribute `{attribute}` is missing"));
        let given = self.given_type(node, attribute);
        let given = given.and_then(|it| it.ok_or_else(missing));
        self.flaws.or_ignore(given).unwrap_or(ANY_TYPE)
    }

    fn add_built_in(&mut self, name: &'static str, base: &str, simple: Arc<Simple>) {
        let base = self.built_in.get(base).map(|&it| (it, Method::Restriction));
        let id = self.add_type(Ok(Type::new(base, Content::Text(simple))));
        self.built_in.insert(name, id);
    }
}

fn spaces(facet: Node<'_>) -> Result<Spaces, Error> {
    match facet.required("value")? {
        "collapse" => Ok(Spaces::Collapse),
        "replace" => Ok(Spaces::Replace),
        "preserve" => Ok(Spaces::Preserve),
        other => Err(facet.flaw(format!("{} is no way to treat spaces", Quoted(other)))),
    }
}

/// A count that is too large to hold is as good as the largest.
pub(super) fn count(text: &str) -> Option<usize> {
    match text.parse::<usize>() {
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => Some(usize::MAX),
        parsed => parsed.ok(),
    }
}

fn patterns(restriction: Node<'_>) -> Result<Option<Facet>, Error> {
    let Some((nodes, text)) = listed(restriction, "pattern", "|") else {
        return Ok(None);
    };
    let compile = |(node, text): (Node<'_>, _)| Pattern::new(text).map_err(|it| node.flaw(it));
    let patterns: Result<_, _> = nodes.into_iter().map(compile).collect();
    Ok(Some(Facet::Patterns(patterns?, text)))
}

/// The facets of a kind that may repeat, each with its value, and those values as one text.
fn listed<'f>(
    restriction: Node<'f>,
    kind: &str,
    separator: &str,
) -> Option<(Vec<(Node<'f>, &'f str)>, String)> {
    let with_value = |node: Node<'f>| (node, node.element.attribute("value").unwrap_or_default());
    let nodes = Vec::from_iter(restriction.children(&[kind]).map(with_value));
    let text = Vec::from_iter(nodes.iter().map(|(_, text)| *text)).join(separator);
    (!nodes.is_empty()).then_some((nodes, text))
}
