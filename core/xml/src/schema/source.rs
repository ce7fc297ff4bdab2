//! What we read from a schema's own files, since the validator does not tell it.
//!
//! Names are matched without their namespaces here, as the validator matches them.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::{Document, Element, Error, Quoted};

/// The local names of the declared elements, by their types. One name may be declared many times.
#[derive(Default)]
pub(super) struct Names {
    /// Declared with a type that is spelled out in place.
    anonymous: BTreeSet<String>,
    /// Declared in any other way than with a complex type in place.
    perhaps_simple: BTreeSet<String>,
}

impl Names {
    /// Reads `schema`, and the files that it refers to from `folder`.
    pub(super) fn read(schema: &Document, folder: Option<&Path>) -> Result<Self, Error> {
        let mut names = Self::default();
        names.add_file(schema, folder, &mut Vec::new())?;
        Ok(names)
    }

    pub(super) fn may_be_anonymous(&self, name: &str) -> bool {
        self.anonymous.contains(name)
    }

    pub(super) fn is_always_complex(&self, name: &str) -> bool {
        self.anonymous.contains(name) && !self.perhaps_simple.contains(name)
    }

    /// The validator passes over a file that is missing or ill-formed, and would then check less.
    fn add_file(
        &mut self,
        schema: &Document,
        folder: Option<&Path>,
        seen: &mut Vec<PathBuf>,
    ) -> Result<(), Error> {
        let elements = schema.root().descendants();
        elements
            .filter(|it| it.name() == "element")
            .for_each(|it| self.add(it));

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
        let Some(name) = attribute(declaration, "name") else {
            return;
        };
        let spells_out = |kind| {
            attribute(declaration, "type").is_none()
                && declaration.children().any(|it| it.name() == kind)
        };
        let (complex, simple) = (spells_out("complexType"), spells_out("simpleType"));
        if complex || simple {
            self.anonymous.insert(name.into());
        }
        if simple || !complex {
            self.perhaps_simple.insert(name.into());
        }
    }
}

pub(super) fn attribute<'d>(element: Element<'d>, name: &str) -> Option<&'d str> {
    let mut attributes = element.attributes().iter();
    Some(&attributes.find(|it| it.name.local_name == name)?.value)
}
