//! Checks that the validator leaves out. Each alters a copy that has passed, in a way that makes the
//! validator's complaints show what it had overlooked.

use std::collections::{BTreeSet, HashMap};

use uppsala::{Document as Tree, QName, XS_NAMESPACE};

use super::{Schema, names_built_in_type, remove_attributes, twins};
use crate::{Document, Element, Error, ns};

// No document can hold these names.
const UNRELATED_TYPE: &str = "\u{1}";
const ITS_ATTRIBUTE: &str = "\u{2}";
const ITS_PREFIX: &str = "\u{3}";

const MISSING_ATTRIBUTE: &str = "Required attribute";
/// The most bytes to validate over all the turns, if there are several.
const RETYPING_BUDGET: usize = 1 << 25;

impl Schema {
    /// `copy` stands for `root`, and the validator has found nothing wrong with it.
    pub(super) fn probe(&self, mut copy: Tree<'_>, root: Element<'_>) -> Result<(), Error> {
        if root.descendants().any(is_nil) {
            undo_nil(&mut copy, root);
            self.check_nil_elements(&copy, root)?;
        }
        self.check_anonymous_types(&copy, root)?;
        self.check_simple_leaves(copy, root)
    }

    /// Whether the validator's own verdict on it is not enough.
    pub(super) fn is_doubtful(&self, element: Element<'_>) -> bool {
        is_nil(element) || has_type(element) || self.may_be_simple_with_attributes(element)
    }

    /// The validator ignores the attributes of a nil element. Once it is no longer nil, its empty
    /// content may be wrong too, but that is just as wrong without the attributes.
    fn check_nil_elements(&self, copy: &Tree<'_>, root: Element<'_>) -> Result<(), Error> {
        let mut bare = copy.clone();
        for (id, _) in twins(copy, root).filter(|&(_, original)| is_nil(original)) {
            remove_attributes(&mut bare, id, |name| {
                name.namespace_uri.as_deref() != Some(ns::XSI)
            });
        }
        let mut excused = HashMap::<_, usize>::new();
        for error in self.errors(&bare) {
            let of_content = ![MISSING_ATTRIBUTE, "xsi:type", "Type substitution"]
                .iter()
                .any(|start| error.starts_with(start));
            *excused.entry(error).or_default() += usize::from(of_content);
        }
        let errors = self.errors(copy);
        for error in &errors {
            match excused.get_mut(error) {
                Some(left @ 1..) => *left -= 1,
                _ => {
                    let culprit = self.locate(root, error, errors.len(), |it| undo_nil(it, root));
                    return Err(culprit.unwrap_or(root).invalid(error));
                }
            }
        }
        Ok(())
    }

    /// The validator lets `xsi:type` put any type in place of an anonymous one, from which none can
    /// be derived. Where it takes a type that is derived from nothing, it has done so.
    fn check_anonymous_types(&self, copy: &Tree<'_>, root: Element<'_>) -> Result<(), Error> {
        let is_suspect = |it: &Element<'_>| {
            has_type(*it) && self.names.may_be_anonymous(it.name()) && !names_built_in_type(*it)
        };
        let depth_of = |it: Element<'_>| it.ancestors().count();
        let depths: BTreeSet<_> = root
            .descendants()
            .filter(is_suspect)
            .map(depth_of)
            .collect();
        // It does not look within an element whose type it refuses, so each depth needs a turn.
        if depths.len() > (RETYPING_BUDGET / root.range().len().max(1)).max(1) {
            return Err(root.invalid("for its size, it uses xsi:type at too many depths"));
        }
        for depth in depths {
            let retype = |tree: &mut Tree<'_>| {
                undo_nil(tree, root);
                for (id, original) in twins(tree, root) {
                    if is_suspect(&original)
                        && depth_of(original) == depth
                        && let Some(element) = tree.element_mut(id)
                    {
                        self.give_unrelated_type(element);
                    }
                }
            };
            let mut retyped = copy.clone();
            retype(&mut retyped);
            let errors = self.errors(&retyped);
            if let Some(error) = errors.iter().find(|it| it.contains(ITS_ATTRIBUTE)) {
                let culprit = self.locate(root, error, errors.len(), retype);
                let problem = "its type has no name, so xsi:type cannot replace it";
                return Err(culprit.unwrap_or(root).invalid(problem));
            }
        }
        Ok(())
    }

    fn give_unrelated_type(&self, element: &mut uppsala::Element<'_>) {
        let declaration = (ITS_PREFIX.into(), self.namespace.clone().into());
        element.namespace_declarations.push(declaration);
        for attribute in &mut element.attributes {
            if attribute.name.matches(Some(ns::XSI), "type") {
                attribute.value = format!("{ITS_PREFIX}:{UNRELATED_TYPE}").into();
            }
        }
    }

    /// The validator ignores attributes on an element of simple type, which may have none. It does
    /// object to a child there, so giving one to each leaf that has attributes shows which they are.
    fn check_simple_leaves(&self, mut copy: Tree<'_>, root: Element<'_>) -> Result<(), Error> {
        let suspects: Vec<_> = twins(&copy, root)
            .filter(|&(_, original)| self.may_be_simple_with_attributes(original))
            .collect();
        if suspects.is_empty() {
            return Ok(());
        }
        for &(id, _) in &suspects {
            let child = copy.create_element(QName::local("probe"));
            copy.append_child(id, child);
        }
        let errors = self.errors(&copy);
        let is_simple =
            |it: &&String| it.contains("has simple type") || it.contains("simple xsi:type");
        let Some(error) = errors.iter().find(is_simple) else {
            return Ok(());
        };
        let name = error.split('\'').nth(1);
        let mut leaves = suspects.iter().map(|&(_, leaf)| leaf);
        let culprit = leaves.find(|leaf| name.map_or(has_type(*leaf), |name| name == leaf.name()));
        Err(culprit
            .unwrap_or(root)
            .invalid("its type is simple, so it can have no attribute"))
    }

    fn may_be_simple_with_attributes(&self, leaf: Element<'_>) -> bool {
        let mut names = leaf.attribute_names();
        names.any(|(namespace, _)| namespace != ns::XSI)
            && leaf.children().next().is_none()
            && !self.names.is_always_complex(leaf.name())
    }
}

/// The schema with one more type, which no element can satisfy.
pub(super) fn with_unrelated_type(schema: &Document) -> Tree<'_> {
    let mut tree = schema.tree().clone();
    let mut add = |parent, kind: &'static str, attributes: &[(&'static str, &'static str)]| {
        let id = tree.create_element(QName::with_namespace(XS_NAMESPACE, kind));
        if let Some(element) = tree.element_mut(id) {
            for &(name, value) in attributes {
                element.set_attribute(QName::local(name), value.into());
            }
        }
        tree.append_child(parent, id);
        id
    };
    let unrelated = add(
        schema.root().id(),
        "complexType",
        &[("name", UNRELATED_TYPE)],
    );
    add(
        unrelated,
        "attribute",
        &[("name", ITS_ATTRIBUTE), ("use", "required")],
    );
    tree
}

fn undo_nil(tree: &mut Tree<'_>, root: Element<'_>) {
    for (id, _) in twins(tree, root) {
        remove_attributes(tree, id, |name| name.matches(Some(ns::XSI), "nil"));
    }
}

fn is_nil(element: Element<'_>) -> bool {
    matches!(element.attribute_in(ns::XSI, "nil"), Some("true" | "1"))
}

fn has_type(element: Element<'_>) -> bool {
    element.attribute_in(ns::XSI, "type").is_some()
}
