//! What we read from a schema's own files, since the validator does not tell it.
//!
//! Names are matched without their namespaces here, as the validator matches them.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::{Document, Element, Error, Quoted};

/// XML Schema part 2, section 3. The validator may take a namesake for one of these.
const BUILT_IN: &str = "anyType anySimpleType string boolean decimal float double duration dateTime \
    time date gYearMonth gYear gMonthDay gDay gMonth hexBinary base64Binary anyURI QName NOTATION \
    normalizedString token language NMTOKEN NMTOKENS Name NCName ID IDREF IDREFS ENTITY ENTITIES \
    integer nonPositiveInteger negativeInteger long int short byte nonNegativeInteger unsignedLong \
    unsignedInt unsignedShort unsignedByte positiveInteger";

const COMPOUND: [&str; 3] = ["sequence", "choice", "group"];

/// The local names of the declared elements, by their types. One name may be declared many times.
#[derive(Default)]
pub(super) struct Names {
    /// Declared with a type that is spelled out in place.
    anonymous: BTreeSet<String>,
    /// Never declared with any but a complex type.
    always_complex: BTreeSet<String>,
    /// Whether a wildcard may take what a complaint made the validator pass over. Only after a
    /// choice does it go on with the same children.
    pub(super) wildcard_may_absorb: bool,
    /// Whether a wildcard may come before a declared element, which could then slide into its place.
    pub(super) wildcard_may_lead: bool,
}

/// What the files say, before the names of types are looked up.
#[derive(Default)]
struct Declarations {
    elements: Vec<(String, Type)>,
    complex_types: BTreeSet<String>,
    simple_types: BTreeSet<String>,
    /// The types that others are derived from.
    bases: BTreeSet<String>,
    /// For each wildcard that ends its type's content, that type's name or the empty string.
    wildcards: Vec<Option<String>>,
    has_compound_choice: bool,
}

enum Type {
    ComplexInPlace,
    SimpleInPlace,
    /// The name is empty for an element that gives none.
    Named(String),
}

impl Names {
    /// Reads `schema`, and the files that it refers to from `folder`.
    pub(super) fn read(schema: &Document, folder: Option<&Path>) -> Result<Self, Error> {
        let mut found = Declarations::default();
        found.add_file(schema, folder, &mut Vec::new())?;
        let names = |chosen: &dyn Fn(&Type) -> bool| -> BTreeSet<String> {
            let elements = found.elements.iter().filter(|(_, it)| chosen(it));
            elements.map(|(name, _)| name.clone()).collect()
        };
        Ok(Self {
            anonymous: names(&|it| !matches!(it, Type::Named(_))),
            always_complex: &names(&|_| true) - &names(&|it| !found.is_complex(it)),
            wildcard_may_absorb: found.has_compound_choice && !found.wildcards.is_empty(),
            wildcard_may_lead: found
                .wildcards
                .iter()
                .any(|ended| ended.as_ref().is_none_or(|name| found.bases.contains(name))),
        })
    }

    pub(super) fn may_be_anonymous(&self, name: &str) -> bool {
        self.anonymous.contains(name)
    }

    pub(super) fn is_always_complex(&self, name: &str) -> bool {
        self.always_complex.contains(name)
    }
}

impl Declarations {
    fn is_complex(&self, kind: &Type) -> bool {
        match kind {
            Type::ComplexInPlace => true,
            Type::SimpleInPlace => false,
            Type::Named(name) => {
                self.complex_types.contains(name)
                    && !self.simple_types.contains(name)
                    && !BUILT_IN.split(' ').any(|it| it == name)
            }
        }
    }

    /// The validator passes over a file that is missing or ill-formed, and would then check less.
    fn add_file(
        &mut self,
        schema: &Document,
        folder: Option<&Path>,
        seen: &mut Vec<PathBuf>,
    ) -> Result<(), Error> {
        schema.root().descendants().for_each(|it| self.add(it));

        let children = schema.root().children();
        for reference in
            children.filter(|it| matches!(it.name(), "include" | "import" | "redefine"))
        {
            let Some(location) = attribute(reference, "schemaLocation") else {
                continue;
            };
            let quoted = Quoted(location);
            let folder = folder.ok_or_else(|| {
                reference.invalid(format!(
                    "it refers to {quoted}, so it must be loaded from a file"
                ))
            })?;
            let unusable =
                |cause: &dyn Display| reference.invalid(format!("cannot use {quoted}: {cause}"));
            let path = folder.join(location).canonicalize();
            let path = path.map_err(|error| unusable(&error))?;
            if !seen.contains(&path) {
                seen.push(path.clone());
                let bytes = std::fs::read(&path).map_err(|error| unusable(&error))?;
                let inner = Document::parse(&bytes).map_err(|error| unusable(&error))?;
                self.add_file(&inner, path.parent().or(Some(folder)), seen)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, declaration: Element<'_>) {
        match (declaration.name(), attribute(declaration, "name")) {
            ("any", _) => self
                .wildcards
                .push(type_ended_by(declaration).map(str::to_owned)),
            ("choice", _) => {
                self.has_compound_choice |= declaration
                    .children()
                    .any(|it| COMPOUND.contains(&it.name()))
            }
            ("extension", _) => self
                .bases
                .extend(attribute(declaration, "base").map(local_part)),
            ("complexType", Some(name)) => _ = self.complex_types.insert(name.into()),
            ("simpleType", Some(name)) => _ = self.simple_types.insert(name.into()),
            ("element", Some(name)) => self.elements.push((name.into(), Type::of(declaration))),
            _ => {}
        }
    }
}

impl Type {
    fn of(declaration: Element<'_>) -> Self {
        let spells_out = |kind| declaration.children().any(|it| it.name() == kind);
        match attribute(declaration, "type") {
            Some(name) => Self::Named(local_part(name)),
            None if spells_out("simpleType") => Self::SimpleInPlace,
            None if spells_out("complexType") => Self::ComplexInPlace,
            None => Self::Named(String::new()),
        }
    }
}

/// The name of the complex type in which no other particle can follow this one, if there is one.
fn type_ended_by(particle: Element<'_>) -> Option<&str> {
    let parent = particle.ancestors().nth(1)?;
    match parent.name() {
        "complexType" => Some(attribute(parent, "name").unwrap_or_default()),
        "complexContent" | "extension" | "restriction" => type_ended_by(parent),
        "sequence" | "choice" => {
            let once = matches!(attribute(parent, "maxOccurs"), None | Some("1"));
            let is_last = parent.children().last() == Some(particle);
            (is_last && once).then(|| type_ended_by(parent))?
        }
        _ => None,
    }
}

fn local_part(name: &str) -> String {
    name.rsplit(':').next().unwrap_or(name).into()
}

pub(super) fn attribute<'d>(element: Element<'d>, name: &str) -> Option<&'d str> {
    let mut attributes = element.attributes().iter();
    Some(&attributes.find(|it| it.name.local_name == name)?.value)
}
