//! Validation against an XML Schema.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use uppsala::{Document as Tree, NodeId, QName, ValidationError, XS_NAMESPACE, XsdValidator};

use crate::document::explain;
use crate::element::in_scope;
use crate::{Document, Element, Error, Quoted, ns};

/// The validator counts lines from the top for each error it finds. This is the most bytes it
/// may scan in all, since a large document can have an error in every element.
const LINE_COUNTING_BUDGET: usize = 1 << 28;
/// Where the budget is too small, the first error is looked for among this many elements.
const OPENING_ELEMENTS: usize = 200;

/// A compiled XSD.
///
/// Three departures from the specification: the length facets of strings count UTF-8 bytes, an
/// enumeration ignores white space around a string, and in a schema with no target namespace a
/// type must not share its name with a built-in one.
pub struct Schema {
    validator: XsdValidator,
    /// Local names that no declaration can give a simple type.
    complex: BTreeSet<String>,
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
        let errors = self.validator.validate(&copy);
        match errors.first() {
            None => self.check_simple_leaves(copy, element),
            Some(first) => Err(match self.locate(element, first, errors.len()) {
                Some(culprit) => culprit.invalid(&first.message),
                None => element.invalid(format!(
                    "{} (the first of {} errors within it)",
                    first.message,
                    errors.len()
                )),
            }),
        }
    }

    fn compile(xsd: &[u8], folder: Option<&Path>) -> Result<Self, Error> {
        let document = Document::parse(xsd)?;
        if !document.root().is(XS_NAMESPACE, "schema") {
            return Err(document.root().invalid("this is not an XML Schema"));
        }
        if folder.is_none()
            && let Some((reference, location)) = references(&document).next()
        {
            let problem = format!(
                "it refers to {}, so it must be loaded from a file",
                Quoted(location)
            );
            return Err(reference.invalid(problem));
        }
        if let Some(folder) = folder {
            require_references(&document, folder, &mut Vec::new())?;
        }
        let validator = XsdValidator::from_schema_with_base_path(document.tree(), folder);
        Ok(Self {
            validator: validator.map_err(|error| explain(error, document.text()))?,
            complex: complex_names(&document),
        })
    }

    /// Whether the validator can be given the document as it is: it is small enough for errors in
    /// every element, and has nothing that the validator would judge too kindly.
    fn can_skip_copy(&self, element: Element<'_>) -> bool {
        let document = element.document();
        let is_plain = |it: Element<'_>| !self.is_suspect(it) && !names_built_in_type(it);
        document.tree().document_element() == Some(element.id())
            && document.text().len() <= LINE_COUNTING_BUDGET.isqrt()
            && element.descendants().all(is_plain)
    }

    /// Whether it might have both a simple type and attributes.
    fn is_suspect(&self, leaf: Element<'_>) -> bool {
        let mut names = leaf.attribute_names();
        names.any(|(namespace, _)| namespace != ns::XSI)
            && leaf.children().next().is_none()
            && (!self.complex.contains(leaf.name()) || leaf.attribute_in(ns::XSI, "type").is_some())
    }

    /// The validator ignores attributes on an element of simple type, which may have none. It does
    /// object to a child there, so giving one to each leaf that has attributes shows which they are.
    fn check_simple_leaves(&self, mut copy: Tree<'_>, root: Element<'_>) -> Result<(), Error> {
        let suspects: Vec<_> = twins(&copy, root)
            .filter(|&(_, original)| self.is_suspect(original))
            .collect();
        if suspects.is_empty() {
            return Ok(());
        }
        for &(id, _) in &suspects {
            let child = copy.create_element(QName::local("probe"));
            copy.append_child(id, child);
        }
        let errors = self.validator.validate(&copy);
        let Some(error) = errors
            .iter()
            .find(|error| error.message.contains("has simple type"))
        else {
            return Ok(());
        };
        let name = error.message.split('\'').nth(1);
        let culprit = suspects
            .iter()
            .map(|&(_, leaf)| leaf)
            .find(|leaf| Some(leaf.name()) == name);
        Err(culprit
            .unwrap_or(root)
            .invalid("its type is simple, so it can have no attribute"))
    }

    /// Validates again, this time with the source text, to find the element of the first error.
    fn locate<'d>(
        &self,
        root: Element<'d>,
        first: &ValidationError,
        errors: usize,
    ) -> Option<Element<'d>> {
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
            .find(|error| error.message == first.message)?;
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

/// The names whose every declaration spells out a complex type. Other files may declare more.
///
/// Namespaces are ignored, since the validator does not hold a schema to them either.
fn complex_names(schema: &Document) -> BTreeSet<String> {
    if references(schema).next().is_some() {
        return BTreeSet::new();
    }
    let is_complex = |declaration: &Element<'_>| {
        let mut attributes = declaration.attribute_names();
        let has = |kind| declaration.children().any(|it| it.name() == kind);
        !attributes.any(|(_, name)| name == "type") && has("complexType") && !has("simpleType")
    };
    let declarations = schema.root().descendants();
    let declarations = declarations.filter(|it| it.name() == "element");
    let (complex, others): (Vec<_>, Vec<_>) = declarations.partition(is_complex);
    let names = |declarations: Vec<Element<'_>>| -> BTreeSet<String> {
        let attributes = declarations.into_iter().flat_map(Element::attributes);
        let names = attributes.filter(|it| it.name.local_name == "name");
        names.map(|it| it.value.to_string()).collect()
    };
    &names(complex) - &names(others)
}

fn references(schema: &Document) -> impl Iterator<Item = (Element<'_>, &str)> {
    let children = schema.root().children();
    children.filter_map(|child| Some((child, child.attribute("schemaLocation")?)))
}

/// The validator passes over a file that is missing or ill-formed, and would then check less.
fn require_references(
    schema: &Document,
    folder: &Path,
    seen: &mut Vec<std::path::PathBuf>,
) -> Result<(), Error> {
    for (reference, location) in references(schema) {
        let unusable = |cause: &dyn fmt::Display| {
            reference.invalid(format!("cannot use {}: {cause}", Quoted(location)))
        };
        let path = folder
            .join(location)
            .canonicalize()
            .map_err(|error| unusable(&error))?;
        if !seen.contains(&path) {
            seen.push(path.clone());
            let bytes = std::fs::read(&path).map_err(|error| unusable(&error))?;
            let inner = Document::parse(&bytes).map_err(|error| unusable(&error))?;
            require_references(&inner, path.parent().unwrap_or(folder), seen)?;
        }
    }
    Ok(())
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
        if let (true, Some(element)) = (names_built_in_type(original), tree.element_mut(id)) {
            element
                .attributes
                .retain(|attribute| !attribute.name.matches(Some(ns::XSI), "type"));
        }
    }
}

/// Each element of `tree`, with the one within `original` that it stands for.
fn twins<'d>(
    tree: &Tree<'_>,
    original: Element<'d>,
) -> impl Iterator<Item = (NodeId, Element<'d>)> + use<'d> {
    let mut nodes = tree.descendants(tree.root());
    nodes.retain(|&id| tree.element(id).is_some());
    nodes.into_iter().zip(original.descendants())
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
