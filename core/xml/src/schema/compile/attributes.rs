//! Attributes, their groups, and wildcards (part 1, sections 3.2, 3.4.2, 3.6 and 3.10).

use super::files::Node;
use super::{Compiler, elements};
use crate::schema::model::{ANY_TYPE, Attribute, Method, Name, Process, Type, Wildcard};
use crate::{Error, Quoted, ns};

/// What a type or a group says of attributes, without its base.
#[derive(Clone, Default)]
pub(super) struct Attributes {
    listed: Vec<Attribute>,
    prohibited: Vec<Name>,
    wildcard: Option<Wildcard>,
}

impl<'f> Compiler<'f> {
    pub(super) fn attributes(&mut self, parents: &[Node<'f>]) -> Attributes {
        let children = |kinds| parents.iter().flat_map(move |it| it.children(kinds));
        let mut all = Attributes {
            wildcard: children(&["anyAttribute"])
                .next()
                .map(|it| self.wildcard(it)),
            ..Attributes::default()
        };
        for node in children(&["attribute", "attributeGroup"]) {
            if node.kind() == "attributeGroup" {
                let group = self.attribute_group(node);
                all.add_group(self.flaws.or_ignore(group).unwrap_or_default());
            } else if node.attribute("use") == Some("prohibited") {
                all.prohibited.push(name(self.declaration(node)));
            } else if all.lists(&name(node)) {
                self.flaws
                    .ignore(node.flaw("an earlier attribute has its name"));
            } else {
                all.add(self.attribute(node));
            }
        }
        all
    }

    pub(super) fn attribute(&mut self, node: Node<'f>) -> Attribute {
        let declaration = self.declaration(node);
        let kind = self.given_type(declaration, "type");
        let simple = kind.and_then(|it| self.simple(declaration, it.unwrap_or(ANY_TYPE)));
        let preset = elements::preset(node).or_else(|| elements::preset(declaration));
        if let (Some(preset), Ok(simple)) = (&preset, &simple)
            && let Err(problem) = preset.read(simple)
        {
            self.flaws
                .note(node.flaw(format!("in its preset, {problem}")));
        }
        Attribute {
            name: name(declaration),
            simple: simple.inspect_err(|flaw| self.flaws.note(flaw.clone())),
            required: node.attribute("use") == Some("required"),
            preset,
        }
    }

    pub(super) fn wildcard(&mut self, node: Node<'f>) -> Wildcard {
        let process = match node.attribute("processContents") {
            None | Some("strict") => Ok(Process::Strict),
            Some("lax") => Ok(Process::Lax),
            Some("skip") => Ok(Process::Skip),
            Some(other) => Err(node.flaw(format!("{} is no way to process", Quoted(other)))),
        };
        let mut wildcard = Wildcard::any(self.flaws.or_ignore(process).unwrap_or(Process::Strict));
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
        wildcard
    }

    /// The attribute that `node` refers to, or else itself. `xml:lang` and its kind need none.
    fn declaration(&mut self, node: Node<'f>) -> Node<'f> {
        if node.attribute("ref").is_none() {
            return node;
        }
        let global = self.globals.follow("attribute", node, "ref");
        if name(node).namespace == ns::XML {
            return global.unwrap_or(node);
        }
        self.flaws.or_ignore(global).unwrap_or(node)
    }

    fn attribute_group(&mut self, reference: Node<'f>) -> Result<Attributes, Error> {
        let definition = self.globals.follow("attributeGroup", reference, "ref")?;
        if let Some(known) = self.attribute_groups.get(&definition.key()) {
            return Ok(known.clone());
        }
        let group = self.within(
            definition,
            |compiler| Ok(compiler.attributes(&[definition])),
        )?;
        self.attribute_groups
            .insert(definition.key(), group.clone());
        Ok(group)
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

    /// What a group prohibits counts for nothing (part 1, section 3.2.2).
    fn add_group(&mut self, group: Self) {
        group.listed.into_iter().for_each(|it| self.add(it));
        self.wildcard = match (self.wildcard.take(), group.wildcard) {
            (Some(own), Some(theirs)) => Some(own.joined(&theirs, |a, b| a && b)),
            (own, theirs) => own.or(theirs),
        };
    }

    fn add(&mut self, attribute: Attribute) {
        if !self.lists(&attribute.name) {
            self.listed.push(attribute);
        }
    }

    fn lists(&self, name: &Name) -> bool {
        self.listed.iter().any(|it| it.name == *name)
    }
}

fn name(node: Node<'_>) -> Name {
    elements::name(node, "attributeFormDefault")
}
