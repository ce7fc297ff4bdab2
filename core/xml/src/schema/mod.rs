//! Validation against an XML Schema.

mod excerpt;
mod probes;
mod search;
mod source;

use std::fmt;
use std::path::Path;

use uppsala::{Document as Tree, NodeId, QName, XS_NAMESPACE, XsdValidator};

use self::source::Names;
use crate::document::explain;
use crate::element::in_scope;
use crate::{Document, Element, Error, ns};

/// The validator counts lines from the top for each error it finds. This is the most bytes it
/// may scan in all, since a large document can have an error in every element.
const LINE_COUNTING_BUDGET: usize = 1 << 28;
/// Where the budget is too small, the first error is looked for among this many elements.
const OPENING_ELEMENTS: usize = 200;

/// A compiled XSD.
///
/// The length facets of strings count UTF-8 bytes, an enumeration ignores white space around a
/// string, and in a schema with no target namespace a type must not share its name with a built-in
/// one. `docs/security.md` lists the other departures from the specification.
pub struct Schema {
    validator: XsdValidator,
    names: Names,
    /// The target namespace, or the empty string.
    namespace: String,
}

impl Schema {
    /// Compiles a schema that refers to no other file.
    pub fn parse(xsd: &[u8]) -> Result<Self, Error> {
        Self::compile(xsd, None)
    }

    /// Compiles a file, which may include and import others from its folder and below.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let unreadable = |error| Error::new(format!("cannot read {}: {error}", path.display()));
        let path = path.canonicalize().map_err(unreadable)?;
        Self::compile(&std::fs::read(&path).map_err(unreadable)?, path.parent())
    }

    /// Validates any element as if it were a document. The error is the first one found.
    pub fn validate(&self, element: Element<'_>) -> Result<(), Error> {
        element
            .descendants()
            .try_for_each(check_instance_attributes)?;

        if self.can_skip_copy(element)
            && self
                .validator
                .validate(element.document().tree())
                .is_empty()
        {
            return Ok(());
        }

        // A copy has no source text, so its errors cost no line counting.
        let mut copy = Tree::new();
        let root = copy.import_subtree(element.document().tree(), element.id());
        let root = root.ok_or_else(|| element.invalid("it cannot be validated"))?;
        make_root(&mut copy, root, element);
        let errors = self.errors(&copy);
        let Some(first) = errors.first() else {
            return self.probe(copy, element);
        };
        let count = errors.len();
        Err(match self.locate(element, first, count) {
            Some(culprit) => culprit.invalid(first),
            None => element.invalid(format!("{first} (the first of {count} errors within it)")),
        })
    }

    fn compile(xsd: &[u8], folder: Option<&Path>) -> Result<Self, Error> {
        let document = Document::parse(xsd)?;
        let root = document.root();
        if !root.is(XS_NAMESPACE, "schema") {
            return Err(root.invalid("this is not an XML Schema"));
        }
        let names = Names::read(&document, folder)?;
        let tree = probes::with_unrelated_type(&document);
        let validator = XsdValidator::from_schema_with_base_path(&tree, folder);
        Ok(Self {
            validator: validator.map_err(|error| explain(error, document.text()))?,
            names,
            namespace: source::attribute(root, "targetNamespace")
                .unwrap_or_default()
                .into(),
        })
    }

    /// Whether the validator can be given the document as it is: it is small enough for errors in
    /// every element, and has nothing that the validator would judge too kindly.
    fn can_skip_copy(&self, element: Element<'_>) -> bool {
        let document = element.document();
        document.tree().document_element() == Some(element.id())
            && document.text().len() <= LINE_COUNTING_BUDGET.isqrt()
            && !element.descendants().any(|it| self.is_doubtful(it))
    }

    fn errors(&self, tree: &Tree<'_>) -> Vec<String> {
        let errors = self.validator.validate(tree).into_iter();
        errors.map(|error| error.message).collect()
    }

    /// Validates again, this time with the source text, to find the element of the first error.
    fn locate<'d>(&self, root: Element<'d>, message: &str, errors: usize) -> Option<Element<'d>> {
        let text = root.document().text();
        let mut tree = root.document().tree().clone();
        make_root(&mut tree, root.id(), root);
        if errors.saturating_mul(text.len()) > LINE_COUNTING_BUDGET {
            let cut = root.descendants().nth(OPENING_ELEMENTS)?;
            let attributes: usize = root
                .descendants()
                .take(OPENING_ELEMENTS)
                .map(|e| e.attributes().len())
                .sum();
            if (attributes + OPENING_ELEMENTS).saturating_mul(cut.offset()) > LINE_COUNTING_BUDGET {
                return None;
            }
            root.descendants()
                .skip(OPENING_ELEMENTS)
                .for_each(|later| tree.detach(later.id()));
        }
        let found = self
            .validator
            .validate(&tree)
            .into_iter()
            .find(|error| error.message == message)?;
        let lines_before = text.split_inclusive('\n').take(found.line?.checked_sub(1)?);
        let offset = lines_before.map(str::len).sum::<usize>() + found.column?.checked_sub(1)?;
        root.descendants()
            .take_while(|element| element.offset() <= offset)
            .last()
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Schema").finish_non_exhaustive()
    }
}

/// Makes `node`, which stands for `original`, the root of `tree`.
fn make_root(tree: &mut Tree<'_>, node: NodeId, original: Element<'_>) {
    if let Some(old_root) = tree.document_element() {
        tree.detach(old_root);
    }
    tree.detach(node);
    tree.append_child(tree.root(), node);
    if let Some(root) = tree.element_mut(node) {
        root.namespace_declarations = in_scope(original.ancestors())
            .into_iter()
            .map(|(prefix, uri)| (prefix.to_owned().into(), uri.to_owned().into()))
            .collect();
    }

    // The validator lets a built-in xsi:type replace the declared type without checking that it
    // is derived from it, so xsi:type="xs:string" would excuse any value. Hold to the declared one.
    for (id, original) in twins(tree, original) {
        if names_built_in_type(original) {
            remove_attributes(tree, id, |name| name.matches(Some(ns::XSI), "type"));
        }
    }
}

fn remove_attributes(tree: &mut Tree<'_>, id: NodeId, unwanted: impl Fn(&QName<'_>) -> bool) {
    if let Some(element) = tree.element_mut(id) {
        element.attributes.retain(|it| !unwanted(&it.name));
    }
}

/// Each element of `tree`, with the one within `original` that it stands for.
fn twins<'d>(
    tree: &Tree<'_>,
    original: Element<'d>,
) -> impl Iterator<Item = (NodeId, Element<'d>)> + use<'d> {
    elements(tree).into_iter().zip(original.descendants())
}

fn elements(tree: &Tree<'_>) -> Vec<NodeId> {
    let mut nodes = tree.descendants(tree.root());
    nodes.retain(|&id| tree.element(id).is_some());
    nodes
}

/// The validator lets pass whatever has the prefix `xsi` or its namespace.
fn check_instance_attributes(element: Element<'_>) -> Result<(), Error> {
    const DEFINED: [&str; 4] = ["type", "nil", "schemaLocation", "noNamespaceSchemaLocation"];
    let foreign = element
        .attributes()
        .iter()
        .map(|attribute| &attribute.name)
        .find(|name| match name.namespace_uri.as_deref() {
            Some(ns::XSI) => !DEFINED.contains(&&*name.local_name),
            _ => name.prefix.as_deref() == Some("xsi"),
        });
    match foreign {
        Some(name) => {
            Err(element.invalid(format!("{name} is not one of XML Schema's own attributes")))
        }
        None => Ok(()),
    }
}

fn names_built_in_type(element: Element<'_>) -> bool {
    element.attribute_in(ns::XSI, "type").is_some_and(|name| {
        let prefix = name.split_once(':').map_or("", |(prefix, _)| prefix);
        let mut scope = element.ancestors().flat_map(Element::declarations);
        scope
            .find(|(declared, _)| *declared == prefix)
            .is_some_and(|(_, uri)| uri == XS_NAMESPACE)
    })
}
