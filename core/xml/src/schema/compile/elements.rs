//! Element declarations, and substitution groups (part 1, section 3.3).

use super::files::Node;
use super::{Compiler, DEEPEST};
use crate::element::in_scope;
use crate::schema::model::{ANY_TYPE, Declaration, ElementId, Method, Model, Name, Preset, TypeId};
use crate::{Error, ns};

impl<'f> Compiler<'f> {
    /// A flaw in the declaration becomes its type, so it matters only where the element appears.
    pub(super) fn element_id(&mut self, node: Node<'f>) -> ElementId {
        if let Some(&id) = self.element_ids.get(&node.key()) {
            return id;
        }
        let kind = self.element_type(node);
        let kind = kind.unwrap_or_else(|flaw| self.add_type(Err(flaw)));
        let constraints = self.constraints(node);
        self.elements.push(Declaration {
            name: name(node, "elementFormDefault"),
            kind,
            nillable: node.flag("nillable") == Some(true),
            is_abstract: node.flag("abstract") == Some(true),
            blocked: blocked(node),
            preset: preset(node),
            constraints,
            substitutes: Vec::new(),
        });
        let id = self.elements.len() - 1;
        self.element_ids.insert(node.key(), id);
        id
    }

    /// The declaration that a particle makes, or refers to.
    pub(super) fn particle_element(&mut self, node: Node<'f>) -> ElementId {
        let follow = |_| self.globals.follow("element", node, "ref").ok();
        self.element_id(node.attribute("ref").and_then(follow).unwrap_or(node))
    }

    /// Each head of a substitution group, with a member that names it directly or through others.
    pub(super) fn substitutions(&mut self) -> Vec<(ElementId, ElementId)> {
        let mut pairs = Vec::new();
        for (_, member) in self.globals.all("element") {
            let mut head = self.head(member);
            for _ in 0..DEEPEST {
                let Some(node) = head else { break };
                pairs.push((self.element_id(node), self.element_id(member)));
                head = self.head(node);
            }
        }
        pairs
    }

    fn element_type(&mut self, node: Node<'f>) -> Result<TypeId, Error> {
        if node.attribute("ref").is_some() {
            self.globals.follow("element", node, "ref")?;
        }
        if let Some(given) = self.given_type(node, "type")? {
            return Ok(given);
        }
        match self.head(node) {
            Some(head) => self.within(node, |compiler| compiler.element_type(head)),
            None => Ok(ANY_TYPE),
        }
    }

    fn head(&mut self, node: Node<'f>) -> Option<Node<'f>> {
        node.attribute("substitutionGroup")?;
        let head = self.globals.follow("element", node, "substitutionGroup");
        self.flaws.or_ignore(head)
    }
}

/// Part 1, section 3.3.6, "Substitution Group OK".
pub(super) fn allow_substitutes(model: &mut Model, pairs: Vec<(ElementId, ElementId)>) {
    for (head, member) in pairs {
        let Declaration { kind, blocked, .. } = &model.elements[head];
        let own_kind = model.elements[member].kind;
        let mut blocked = blocked.clone();
        let between = model.bases(own_kind).map(|(id, _)| id);
        let between = between.take_while(|id| id != kind && own_kind != *kind);
        for id in between.chain([*kind]) {
            let theirs = model.types[id].iter().flat_map(|it| &it.blocked);
            blocked.extend(theirs.filter(|it| **it != Method::Substitution));
        }
        let is_open = !blocked.contains(&Method::Substitution);
        if blocked.is_empty() || (is_open && model.derives(own_kind, *kind, &blocked)) {
            model.elements[head].substitutes.push(member);
        }
    }
}

/// The name of an element or an attribute. One that only refers to another has that one's name.
pub(super) fn name(node: Node<'_>, form_default: &str) -> Name {
    if let Some(reference) = node.attribute("ref") {
        return Name::new(node.resolve(reference).unwrap_or(("", reference)));
    }
    let qualified = node.is_global() || node.setting("form", form_default) == Some("qualified");
    let namespace = if qualified { node.namespace() } else { "" };
    Name::new((namespace, node.attribute("name").unwrap_or_default()))
}

pub(super) fn blocked(node: Node<'_>) -> Vec<Method> {
    let words = node.setting("block", "blockDefault").unwrap_or_default();
    let methods = [
        ("extension", Method::Extension),
        ("restriction", Method::Restriction),
        ("substitution", Method::Substitution),
    ];
    let listed = |word| words.split_ascii_whitespace().any(|it| it == word);
    let chosen = methods
        .into_iter()
        .filter(|it| listed(it.0) || listed("#all"));
    chosen.map(|(_, method)| method).collect()
}

pub(super) fn preset(node: Node<'_>) -> Option<Preset> {
    let fixed = node.element.attribute("fixed");
    let text = fixed.or(node.element.attribute("default"))?.into();
    let declared = in_scope(node.element.ancestors()).into_iter();
    let scope = declared.chain([("xml", ns::XML)]);
    Some(Preset {
        text,
        fixed: fixed.is_some(),
        scope: scope.map(|(a, b)| (a.into(), b.into())).collect(),
    })
}
