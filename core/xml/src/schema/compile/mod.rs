//! From a schema's files to its [`Model`].
//!
//! An element needs only its type's number, so types are compiled later, from a queue. That lets
//! them hold one another. A base, a group or a member is compiled when it is needed.

mod attributes;
mod complex;
mod constraints;
mod elements;
mod files;
mod flaws;
mod simple;
mod survey;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use self::attributes::Attributes;
use self::files::{Globals, Key, Node};
use self::flaws::Flaws;
use super::content::Term;
use super::model::{Declaration, ElementId, Model, NameRef, Table, Type, TypeId};
use super::{Schema, XS};
use crate::{Error, Quoted};

/// How deep definitions may nest, counting those that they refer to. It bounds the stack.
const DEEPEST: usize = 128;

#[derive(Default)]
struct Compiler<'f> {
    globals: Globals<'f>,
    types: Vec<Slot<'f>>,
    elements: Vec<Declaration>,
    built_in: BTreeMap<&'static str, TypeId>,
    type_ids: HashMap<Key, TypeId>,
    element_ids: HashMap<Key, ElementId>,
    groups: HashMap<Key, Result<Term, Error>>,
    attribute_groups: HashMap<Key, Attributes>,
    /// The name of every `key` and `unique`.
    keys: Vec<NameRef<'f>>,
    /// What is being compiled, from the outermost.
    open: Vec<Key>,
    flaws: Flaws,
}

enum Slot<'f> {
    Waiting(Node<'f>),
    Done(Result<Arc<Type>, Error>),
}

pub(super) fn schema(xsd: &[u8], path: Option<&Path>) -> Result<Schema, Error> {
    let mut flaws = Flaws::default();
    let files = files::load(xsd, path, &mut flaws)?;
    let mut compiler = Compiler {
        globals: Globals::new(&files, &mut flaws),
        flaws,
        ..Compiler::default()
    };
    for file in &files {
        compiler.survey(file.root())?;
    }
    compiler.add_built_in_types();
    Ok(compiler.finish())
}

impl<'f> Compiler<'f> {
    fn finish(mut self) -> Schema {
        let mut model = Model {
            types: Vec::new(),
            elements: Vec::new(),
            global_types: Table::default(),
            global_elements: Table::default(),
            global_attributes: Table::default(),
        };
        for (name, &id) in &self.built_in {
            model.global_types.insert((XS, name), id);
        }
        for (name, node) in self.globals.all("type") {
            model.global_types.insert(name, self.type_id(node));
        }
        for (name, node) in self.globals.all("element") {
            model.global_elements.insert(name, self.element_id(node));
        }
        for (name, node) in self.globals.all("attribute") {
            model.global_attributes.insert(name, self.attribute(node));
        }
        while model.types.len() < self.types.len() {
            model.types.push(self.compiled(model.types.len()));
        }
        let substitutions = self.substitutions();
        model.elements = self.elements;
        elements::allow_substitutes(&mut model, substitutions);
        for flaw in model.types.iter().filter_map(|it| it.as_ref().err()) {
            self.flaws.note(flaw.clone());
        }
        let flaws = self.flaws.0;
        Schema { model, flaws }
    }

    /// The type that a reference written at `from` names.
    fn named_type(&mut self, from: Node<'f>, text: &'f str) -> Result<TypeId, Error> {
        for name in from.meanings(text) {
            if let (XS, Some(&id)) = (name.0, self.built_in.get(name.1)) {
                return Ok(id);
            } else if let Some(definition) = self.globals.find("type", name, from) {
                return Ok(self.type_id(definition));
            }
        }
        Err(from.flaw(format!("no type is named {}", Quoted(text))))
    }

    /// The type that `node` names in this attribute, or spells out in place.
    fn given_type(&mut self, node: Node<'f>, attribute: &str) -> Result<Option<TypeId>, Error> {
        let in_place = node.child(&["simpleType", "complexType"]);
        match node.attribute(attribute) {
            Some(text) => self.named_type(node, text).map(Some),
            None => Ok(in_place.map(|definition| self.type_id(definition))),
        }
    }

    fn type_id(&mut self, definition: Node<'f>) -> TypeId {
        *self.type_ids.entry(definition.key()).or_insert_with(|| {
            self.types.push(Slot::Waiting(definition));
            self.types.len() - 1
        })
    }

    fn add_type(&mut self, kind: Result<Type, Error>) -> TypeId {
        self.types.push(Slot::Done(kind.map(Arc::new)));
        self.types.len() - 1
    }

    fn compiled(&mut self, id: TypeId) -> Result<Arc<Type>, Error> {
        let definition = match &self.types[id] {
            Slot::Done(kind) => return kind.clone(),
            Slot::Waiting(definition) => *definition,
        };
        // One that is too deep from here keeps its turn in the queue.
        let kind = self.within(definition, |compiler| {
            Ok(match definition.kind() {
                "simpleType" => compiler.simple_type(definition),
                _ => compiler.complex_type(definition),
            })
        })?;
        let kind = kind.map(Arc::new);
        self.types[id] = Slot::Done(kind.clone());
        kind
    }

    /// Runs `compile` for a node that may lead to others, unless they lead back to it.
    fn within<T>(
        &mut self,
        node: Node<'f>,
        compile: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if self.open.contains(&node.key()) {
            return Err(node.flaw("it is defined by means of itself"));
        } else if self.open.len() == DEEPEST {
            return Err(node.flaw("definitions nest too deeply"));
        }
        self.open.push(node.key());
        let outcome = compile(self);
        self.open.pop();
        outcome
    }
}
