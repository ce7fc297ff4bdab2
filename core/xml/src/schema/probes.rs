//! Checks that the validator leaves out. Each alters a copy that has passed, in a way that makes the
//! validator's complaints show what it had overlooked.

use std::collections::HashMap;

use uppsala::{Document as Tree, NodeId, QName, XS_NAMESPACE};

use super::excerpt::Excerpt;
use super::search::{Verdict, search};
use super::{Schema, remove_attributes};
use crate::{Document, Element, Error, ns};

// No document can hold these names.
const UNRELATED_TYPE: &str = "\u{1}";
const ITS_ATTRIBUTE: &str = "\u{2}";
const ITS_PREFIX: &str = "\u{3}";
const EXTRA_CHILD: &str = "\u{4}";

/// How the validator's complaints start when they are never about an element's content.
const NOT_OF_CONTENT: [&str; 3] = ["Required attribute", "xsi:type", "Type substitution"];

type Concerns = fn(&Schema, Element<'_>) -> bool;
type Probe = fn(&Schema, Tree<'_>, &[NodeId]) -> Verdict;

impl Schema {
    /// `copy` stands for `root`, and the validator has found nothing wrong with it.
    pub(super) fn probe(&self, copy: Tree<'static>, root: Element<'_>) -> Result<(), Error> {
        if !root.descendants().any(|it| self.is_doubtful(it)) {
            return Ok(());
        }
        let probes: [(Concerns, Probe); 3] = [
            (Self::may_replace_anonymous_type, Self::probe_types),
            (|_, element| is_nil(element), Self::probe_nil),
            (Self::may_be_simple_with_attributes, Self::probe_leaves),
        ];
        let whole = Excerpt::whole(copy, root);
        probes.into_iter().try_for_each(|(concerns, probe)| {
            let suspects = Vec::from_iter(root.descendants().filter(|&it| concerns(self, it)));
            search(self, &whole, root, &suspects, &|mut tree, suspects| {
                for &id in suspects {
                    remove_attributes(&mut tree, id, |name| name.matches(Some(ns::XSI), "nil"));
                }
                probe(self, tree, suspects)
            })
        })
    }

    /// Whether the validator's own verdict on it is not enough.
    pub(super) fn is_doubtful(&self, element: Element<'_>) -> bool {
        is_nil(element) || has_type(element) || self.may_be_simple_with_attributes(element)
    }

    /// The validator lets `xsi:type` put any type in place of an anonymous one, from which none can
    /// be derived. So each suspect is given an unrelated type, which a named one would refuse.
    fn probe_types(&self, mut tree: Tree<'_>, suspects: &[NodeId]) -> Verdict {
        for &id in suspects {
            if let Some(element) = tree.element_mut(id) {
                self.give_unrelated_type(element);
            }
        }
        let errors = self.errors(&tree);
        if errors.iter().any(|it| it.contains(ITS_ATTRIBUTE)) {
            Verdict::Wrong("its type has no name, so xsi:type cannot replace it".into())
        } else if errors.is_empty() {
            Verdict::Sound
        } else {
            // It does not look within an element whose type it refuses.
            Verdict::Unsettled
        }
    }

    /// The validator ignores the attributes of a nil element. Once it is no longer nil, its empty
    /// content may be wrong too, but that is just as wrong without the attributes.
    fn probe_nil(&self, mut tree: Tree<'_>, suspects: &[NodeId]) -> Verdict {
        let errors = self.errors(&tree);
        if errors.is_empty() {
            return Verdict::Sound;
        }
        for &id in suspects {
            remove_attributes(&mut tree, id, |name| {
                name.namespace_uri.as_deref() != Some(ns::XSI)
            });
        }
        let without_attributes = self.errors(&tree);
        if suspects.len() > 1 && passed_over_some(&without_attributes) {
            return Verdict::Unsettled;
        }
        let mut excuses = HashMap::<_, usize>::new();
        for error in &without_attributes {
            let of_content = !NOT_OF_CONTENT.iter().any(|start| error.starts_with(start));
            *excuses.entry(error).or_default() += usize::from(of_content);
        }
        for error in &errors {
            match excuses.get_mut(error) {
                Some(left @ 1..) => *left -= 1,
                _ => return Verdict::Wrong(error.clone()),
            }
        }
        self.sound_unless_hidden(&without_attributes)
    }

    /// The validator ignores attributes on an element of simple type, which may have none. It does
    /// object to a child there, so giving one to each leaf that has attributes shows which they are.
    fn probe_leaves(&self, mut tree: Tree<'_>, suspects: &[NodeId]) -> Verdict {
        for &id in suspects {
            let child = tree.create_element(QName::local(EXTRA_CHILD));
            tree.append_child(id, child);
        }
        let errors = self.errors(&tree);
        let is_simple =
            |it: &String| it.contains("has simple type") || it.contains("simple xsi:type");
        if errors.iter().any(is_simple) {
            Verdict::Wrong("its type is simple, so it can have no attribute".into())
        } else {
            self.sound_unless_hidden(&errors)
        }
    }

    /// The verdict on a turn whose complaints show nothing wrong.
    fn sound_unless_hidden(&self, errors: &[String]) -> Verdict {
        if passed_over_some(errors) || (self.names.wildcard_may_absorb && !errors.is_empty()) {
            Verdict::Unsettled
        } else {
            Verdict::Sound
        }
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

    fn may_replace_anonymous_type(&self, element: Element<'_>) -> bool {
        has_type(element) && self.names.may_be_anonymous(element.name())
    }

    fn may_be_simple_with_attributes(&self, leaf: Element<'_>) -> bool {
        let mut names = leaf.attribute_names();
        names.any(|(namespace, _)| namespace != ns::XSI)
            && leaf.children().next().is_none()
            && (has_type(leaf) || !self.names.is_always_complex(leaf.name()))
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

/// A complaint within a nested sequence ends the outer one, and what is left there is "unexpected".
fn passed_over_some(errors: &[String]) -> bool {
    let is_left_over =
        |it: &String| it.starts_with("Unexpected element") && !it.contains(EXTRA_CHILD);
    errors.iter().any(is_left_over)
}

pub(super) fn is_nil(element: Element<'_>) -> bool {
    matches!(element.attribute_in(ns::XSI, "nil"), Some("true" | "1"))
}

fn has_type(element: Element<'_>) -> bool {
    element.attribute_in(ns::XSI, "type").is_some()
}
