//! Attributes, their groups, and wildcards (part 1, sections 3.2, 3.4.2, 3.6 and 3.10).

use super::files::Node;
use super::{Compiler, elements};
use crate::schema::model::{Attribute, Method, Name, Process, Type, Wildcard};
use crate::{Error, Quoted, ns};

/// What a type or a group says of attributes, without its base.
#[derive(Clone, Default)]
pub(super) struct Attributes {
    listed: Vec<Attribute>,
    prohibited: Vec<Name>,
    wildcard: Option<Wildcard>,
}

impl<'f> Compiler<'f> {
    pub(super) fn attributes(&mut self, parent: Node<'f>) -> Result<Attributes, Error> {
        let mut all = Attributes {
            wildcard: parent.child(&["anyAttribute"]).map(wildcard).transpose()?,
            ..Attributes::default()
        };
        for node in parent.children(&["attribute", "attributeGroup"]) {
            if node.kind() == "attributeGroup" {
                all.add_group(self.attribute_group(node)?);
            } else if node.attribute("use") == Some("prohibited") {
                let declaration = self.globals.follow("attribute", node, "ref");
                all.prohibited.push(name(declaration.unwrap_or(node)));
            } else {
                all.add(self.attribute(node)?);
            }
        }
        Ok(all)
    }

    pub(super) fn attribute(&mut self, node: Node<'f>) -> Result<Attribute, Error> {
        let declaration = match self.globals.follow("attribute", node, "ref") {
            Ok(global) => global,
            // `xml:lang` and its kind need no declaration.
            Err(_) if node.attribute("ref").is_none() || name(node).namespace == ns::XML => node,
            Err(flaw) => return Err(flaw),
        };
        let kind = self.given_type(declaration, "type")?;
        Ok(Attribute {
            name: name(declaration),
            simple: self.simple(declaration, kind.unwrap_or(self.any_simple_type()))?,
            required: node.attribute("use") == Some("required"),
            preset: elements::preset(node).or_else(|| elements::preset(declaration)),
        })
    }

    fn attribute_group(&mut self, reference: Node<'f>) -> Result<Attributes, Error> {
        let definition = self.globals.follow("attributeGroup", reference, "ref")?;
        if let Some(known) = self.attribute_groups.get(&definition.key()) {
            return known.clone();
        }
        let group = self.within(definition, |compiler| compiler.attributes(definition));
        self.attribute_groups
            .insert(definition.key(), group.clone());
        group
    }
}

impl Attributes {
    /// Gives these to a type, with what it inherits.
    pub(super) fn give_to(mut self, kind: &mut Type, base: &Type, method: Method) {
        let extends = method == Method::Extension;
        for inherited in &base.attributes {
            if extends || !self.prohibited.contains(&inherited.name) {
                self.add(inherited.clone());
            }
        }
        kind.attributes = self.listed;
        kind.other_attributes = match (self.wildcard, &base.other_attributes) {
            (Some(own), Some(theirs)) if extends => Some(own.joined(theirs, |a, b| a || b)),
            (None, theirs) if extends => theirs.clone(),
            (own, _) => own,
        };
    }

    fn add_group(&mut self, group: Self) {
        group.listed.into_iter().for_each(|it| self.add(it));
        for name in group.prohibited {
            if !self.prohibited.contains(&name) {
                self.prohibited.push(name);
            }
        }
        self.wildcard = match (self.wildcard.take(), group.wildcard) {
            (Some(own), Some(theirs)) => Some(own.joined(&theirs, |a, b| a && b)),
            (own, theirs) => own.or(theirs),
        };
    }

    fn add(&mut self, attribute: Attribute) {
        if !self.listed.iter().any(|it| it.name == attribute.name) {
            self.listed.push(attribute);
        }
    }
}

pub(super) fn wildcard(node: Node<'_>) -> Result<Wildcard, Error> {
    let mut wildcard = Wildcard::any(match node.attribute("processContents") {
        None | Some("strict") => Process::Strict,
        Some("lax") => Process::Lax,
        Some("skip") => Process::Skip,
        Some(other) => return Err(node.flaw(format!("{} is no way to process", Quoted(other)))),
    });
    let namespace = |word| match word {
        "##local" => String::new(),
        "##targetNamespace" => node.namespace().into(),
        word => String::from(word),
    };
    match node.attribute("namespace") {
        None | Some("##any") => {}
        Some("##other") => wildcard.namespaces = vec![String::new(), node.namespace().into()],
        Some(list) => {
            wildcard.except = false;
            wildcard.namespaces = list.split_ascii_whitespace().map(namespace).collect();
        }
    }
    Ok(wildcard)
}

fn name(node: Node<'_>) -> Name {
    elements::name(node, "attributeFormDefault")
}
