//! Attributes, their groups, and wildcards (part 1, sections 3.2, 3.4.2, 3.6 and 3.10).

use tessera_xml::{Error, ns};

use super::files::Node;
use super::{Compiler, elements};
use crate::model::{Attribute, Method, Name, Process, Type, Wildcard};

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
            wildcard: parent.child(&["anyAttribute"]).map(wildcard),
            ..Attributes::default()
        };
        for node in parent.children(&["attribute", "attributeGroup"]) {
            let added = if node.kind() == "attributeGroup" {
                let definition = self.globals.follow("attributeGroup", node, "ref")?;
                all.add_group(self.attribute_group(definition)?)
            } else if node.attribute("use") == Some("prohibited") {
                all.prohibited.push(self.attribute(node)?.name);
                Ok(())
            } else {
                all.add(self.attribute(node)?)
            };
            added.map_err(|problem| node.flaw(problem))?;
        }
        Ok(all)
    }

    pub(super) fn attribute(&mut self, node: Node<'f>) -> Result<Attribute, Error> {
        let declared = match node.attribute("ref") {
            Some(name) => self.attribute(self.globals.find("attribute", node, name)?)?,
            None => self.declaration(node)?,
        };
        let attribute = Attribute {
            origin: node.origin(),
            required: node.attribute("use") == Some("required"),
            preset: elements::preset(node).or_else(|| declared.preset.clone()),
            ..declared.clone()
        };
        if let Some(preset) = &attribute.preset {
            elements::check_preset_text(preset, &attribute.simple).map_err(|it| node.flaw(it))?;
        }
        if !attribute.keeps_fixed_value_of(&declared) {
            return Err(node.flaw("it must keep the fixed value of its declaration"));
        }
        Ok(attribute)
    }

    pub(super) fn attribute_group(&mut self, definition: Node<'f>) -> Result<Attributes, Error> {
        if let Some(known) = self.attribute_groups.get(&definition.origin()) {
            return Ok(known.clone());
        }
        let group = self.within(definition, |compiler| compiler.attributes(definition))?;
        self.attribute_groups
            .insert(definition.origin(), group.clone());
        Ok(group)
    }

    /// Its name and its type, without what concerns one use of it.
    fn declaration(&mut self, node: Node<'f>) -> Result<Attribute, Error> {
        let name = elements::name(node, "attributeFormDefault");
        if name.namespace == ns::XSI {
            return Err(node.flaw("no attribute can be declared in this namespace"));
        }
        let kind = self.given_type(node, "type")?;
        let kind = kind.unwrap_or_else(|| self.any_simple_type());
        Ok(Attribute {
            name,
            origin: node.origin(),
            kind,
            simple: self.simple(node, kind)?,
            required: false,
            preset: None,
        })
    }
}

impl Attributes {
    /// Adds what a type inherits from its base.
    pub(super) fn inherit(&mut self, base: &Type, method: Method) -> Result<(), String> {
        let extends = method == Method::Extension;
        for inherited in &base.attributes {
            let name = &inherited.name;
            let is_replaced = self.prohibited.contains(name) || self.find(name).is_some();
            if extends || !is_replaced {
                self.add(inherited.clone())?;
            }
        }
        self.wildcard = match (self.wildcard.take(), &base.other_attributes) {
            (Some(own), Some(theirs)) if extends => Some(own.joined(theirs, |a, b| a || b)),
            (None, theirs) if extends => theirs.clone(),
            (own, _) => own,
        };
        Ok(())
    }

    pub(super) fn given_to(self, kind: Type) -> Type {
        Type {
            attributes: self.listed,
            other_attributes: self.wildcard,
            ..kind
        }
    }

    /// What a group prohibits counts for nothing (part 1, section 3.2.2).
    fn add_group(&mut self, group: Self) -> Result<(), String> {
        self.wildcard = match (self.wildcard.take(), group.wildcard) {
            (Some(own), Some(theirs)) => Some(own.joined(&theirs, |a, b| a && b)),
            (own, theirs) => own.or(theirs),
        };
        group.listed.into_iter().try_for_each(|it| self.add(it))
    }

    /// One attribute may arrive twice, by way of two groups.
    fn add(&mut self, attribute: Attribute) -> Result<(), String> {
        let is_id = |it: &Attribute| it.simple.is_kind_of("ID");
        match self.find(&attribute.name) {
            Some(known) if known.origin == attribute.origin => {}
            Some(known) => return Err(format!("the attribute {} is given twice", known.name)),
            None if is_id(&attribute) && self.listed.iter().any(is_id) => {
                return Err("only one attribute of an element can be an ID".into());
            }
            None => self.listed.push(attribute),
        }
        Ok(())
    }

    fn find(&self, name: &Name) -> Option<&Attribute> {
        self.listed.iter().find(|it| it.name == *name)
    }
}

pub(super) fn wildcard(node: Node<'_>) -> Wildcard {
    let mut wildcard = Wildcard::any(match node.attribute("processContents") {
        Some("lax") => Process::Lax,
        Some("skip") => Process::Skip,
        _ => Process::Strict,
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
    wildcard
}
